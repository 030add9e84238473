import type { NoticeSummary } from '../../notices/report-shape.ts';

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

export interface Labels {
  title: string;
  kind: string;
  audience: string;
  state: string;
  tone: string;
}

export function isKnownKind(kind: string): boolean {
  return KINDS.has(kind);
}

/** A notice in the console's words. */
export function labelled<Notice extends NoticeSummary>(notice: Notice): Notice & { labels: Labels } {
  const kind = KINDS.get(notice.kind) ?? capitalised(notice.kind.replace(/[_-]/g, ' '));
  const [state, tone] = STATES[notice.state];
  const audience = notice.audience
    .replace(/^(1 named|one user)/, 'one person')
    .replace(/^(\d+) named/, (_, count: string) => `${Number(count).toLocaleString('en')} named people`)
    .replace(/(seen since [\d-]+)T[\d:.]+Z/, '$1')
    .replace(', behind on ', ', yet to accept ')
    .replace(/^those behind$/, 'those yet to accept');
  return {
    ...notice,
    labels: { title: titleOf(notice, kind), kind, audience: capitalised(audience), state, tone },
  };
}

function titleOf({ kind, summary }: NoticeSummary, name: string): string {
  if (kind === 'retraction' || kind === 'unpinning') return `${name} of ${summary}`;
  if (kind === 'consent' || kind === 'reminder' || kind === 'thanks') return `${name}: ${summary}`;
  if (kind === 'signin' || !isKnownKind(kind)) return name;
  // Markdown's marks for headings and bold are noise in a title.
  return summary.replace(/(?<=^| )#{1,6} |\*\*/g, '') || name;
}

function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
