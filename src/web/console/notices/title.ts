import { summarise, type Notice } from '../../../core/notices/index.ts';

export type Titled = Pick<Notice, 'id' | 'kind' | 'message' | 'version' | 'parent_id'> & {
  policy_name: string | null;
};

/** In SQL: the columns of `Titled`, from the notice `n`. */
export const TITLE_COLUMNS = `n.id, n.kind, n.message, n.version, n.parent_id,
  (SELECT name FROM policy_versions v WHERE (v.policy_id, v.version) = (n.policy_id, n.version)) AS policy_name`;

const ABOUT: Record<string, string> = {
  consent: 'Request to accept',
  reminder: 'Reminder to accept',
  thanks: 'Thanks for accepting',
  edit: 'Edit of',
  retraction: 'Retraction of',
  unpinning: 'Unpinning of',
};
const MARKDOWN_MARKS = /(?<=^| )#{1,6} |\*\*/g;

export function titleOf({ id, kind, message, version, parent_id, policy_name }: Titled): string {
  const about = ABOUT[kind];
  if (about) return `${about} ${parent_id === null ? `${policy_name} ${version}` : `notice ${parent_id}`}`;
  if (kind === 'signin') return 'Sign-in link';
  return (message && summarise(message).replace(MARKDOWN_MARKS, '')) || `Notice ${id}`;
}
