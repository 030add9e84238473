import type { Sql } from '../../../db/database.ts';
import type { NoticeSummary } from '../../../core/notices/index.ts';
import { TITLE_COLUMNS, titleOf, type Titled } from './title.ts';

const KINDS = new Map([
  ['announcement', 'Announcement'],
  ['welcome', 'Welcome'],
  ['consent', 'Request to accept'],
  ['reminder', 'Reminder'],
  ['thanks', 'Thanks'],
  ['edit', 'Edit'],
  ['retraction', 'Retraction'],
  ['unpinning', 'Unpinning'],
  ['signin', 'Sign-in link'],
]);

const STATES: Record<NoticeSummary['state'], [label: string, tone: string]> = {
  scheduled: ['Scheduled', ''],
  sending: ['Sending', ''],
  paused: ['Paused', 'warning'],
  standing: ['Ongoing', 'good'],
  done: ['Done', 'good'],
  cancelled: ['Cancelled', 'quiet'],
  expired: ['Ended', 'quiet'],
  retracted: ['Retracted', 'quiet'],
};

interface Labels {
  title: string;
  kind: string;
  audience: string;
  state: string;
  tone: string;
}

export function isKnownKind(kind: string): boolean {
  return KINDS.has(kind);
}

export type Labelled = NoticeSummary & { labels: Labels };

/** The notices in the console's words. */
export async function labelled(sql: Sql, notices: NoticeSummary[]): Promise<Labelled[]> {
  const rows = await sql.query<Titled>(`SELECT ${TITLE_COLUMNS} FROM notices n WHERE id = ANY ($1)`, [
    notices.map(({ id }) => id),
  ]);
  const titles = new Map(rows.map((row) => [row.id, titleOf(row)]));
  return notices.map((notice) => ({ ...notice, labels: labelsOf(notice, titles.get(notice.id) ?? '') }));
}

function labelsOf(notice: NoticeSummary, title: string): Labels {
  const kind = KINDS.get(notice.kind) ?? capitalised(notice.kind.replace(/[_-]/g, ' '));
  const [state, tone] = STATES[notice.state];
  const audience = notice.audience
    .replace(/^(1 named|one user)/, 'one person')
    .replace(/^(\d+) named/, (_, count: string) => `${Number(count).toLocaleString('en')} named people`)
    .replace(/(seen since [\d-]+)T[\d:.]+Z/, '$1')
    .replace(', behind on ', ', yet to accept ')
    .replace(/^those behind$/, 'those yet to accept');
  return { title, kind, audience: capitalised(audience), state, tone };
}

function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
