// How the console names notices.
import { summarise, type Notice, type NoticeSummary } from '../../../core/notices/index.ts';
import type { Sql } from '../../../db/database.ts';

/** A notice with a `title` here is named after the policy or the notice that it is about. */
export const KINDS = new Map<string, { label: string; title?: string }>([
  ['announcement', { label: 'Announcement' }],
  ['welcome', { label: 'Welcome' }],
  ['consent', { label: 'Request to accept', title: 'Request to accept' }],
  ['reminder', { label: 'Reminder', title: 'Reminder to accept' }],
  ['blocked', { label: 'Blocked', title: 'Blocked until they accept' }],
  ['link_again', { label: 'Link sent again', title: 'Link sent again for' }],
  ['thanks', { label: 'Thanks', title: 'Thanks for accepting' }],
  ['edit', { label: 'Edit', title: 'Edit of' }],
  ['retraction', { label: 'Retraction', title: 'Retraction of' }],
  ['unpinning', { label: 'Unpinning', title: 'Unpinning of' }],
  ['signin', { label: 'Sign-in link' }],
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

const MARKDOWN_MARKS = /(?<=^| )#{1,6} |\*\*/g;

/** In SQL: the columns of `Titled`, from the notice `n`. */
export const TITLE_COLUMNS = `n.id, n.kind, n.message, n.version, n.parent_id,
  (SELECT name FROM policy_versions v WHERE (v.policy_id, v.version) = (n.policy_id, n.version)) AS policy_name`;

export type Titled = Pick<Notice, 'id' | 'kind' | 'message' | 'version' | 'parent_id'> & {
  policy_name: string | null;
};

export function titleOf({ id, kind, message, version, parent_id, policy_name }: Titled): string {
  const title = KINDS.get(kind)?.title;
  if (title) return `${title} ${parent_id === null ? `${policy_name} ${version}` : `notice ${parent_id}`}`;
  if (kind === 'signin') return 'Sign-in link';
  return (message && summarise(message).replace(MARKDOWN_MARKS, '')) || `Notice ${id}`;
}

export type Labelled = NoticeSummary & {
  labels: Record<'title' | 'kind' | 'audience' | 'state' | 'tone', string>;
};

export async function labelled(sql: Sql, notices: NoticeSummary[]): Promise<Labelled[]> {
  const ids = notices.map(({ id }) => id);
  const rows = await sql.query<Titled>(`SELECT ${TITLE_COLUMNS} FROM notices n WHERE id = ANY ($1)`, [ids]);
  const titles = new Map(rows.map((row) => [row.id, titleOf(row)]));
  return notices.map((notice) => {
    const title = titles.get(notice.id) ?? '';
    const kind = KINDS.get(notice.kind)?.label ?? capitalised(notice.kind.replace(/[_-]/g, ' '));
    const [state, tone] = STATES[notice.state];
    const audience = notice.audience
      .replace(/^(1 named|one user)/, 'one person')
      .replace(/^(\d+) named/, (_, count: string) => `${Number(count).toLocaleString('en')} named people`)
      .replace(/(seen since [\d-]+)T[\d:.]+Z/, '$1')
      .replace(', behind on ', ', yet to accept ')
      .replace(/^those behind$/, 'those yet to accept');
    return { ...notice, labels: { title, kind, audience: capitalised(audience), state, tone } };
  });
}

function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
