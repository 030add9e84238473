import { OBSTACLE_WORDING } from './obstacles.ts';

/**
 * Why a delivery was skipped, is held or waiting, or failed. The codes are stored, and the API shows both
 * code and wording, so neither may change. `{detail}` stands for an error's message, stored beside the code.
 */
const WORDING = {
  notice_scheduled: 'the notice is scheduled',
  notice_paused: 'the notice is paused',
  notice_cancelled: 'the notice was cancelled',
  notice_expired: 'the notice expired',
  notice_retracted: 'the notice was retracted',
  deactivated: 'the account is deactivated',

  // Announcements, and their edits and retractions.
  not_behind: 'no longer behind',
  never_sent: 'the notice was not sent to them',
  room_retired: 'its room is no longer in use',
  later_edit: 'a later edit replaced it',

  // Consent notices, reminders and thanks.
  accepted: 'accepted before it went out',
  superseded: 'a newer notice replaced it',
  already_asked: 'another notice already asked',
  synapse_asked: 'Synapse already asked',
  exempt: 'the account is exempt',
  notices_off: 'consent notices are turned off',
  left_room: 'the user has left the room',
  unlisted: 'the account source does not list the account',
  signing_up: 'the account is still being made',
  importing: 'an import has yet to reach the account',
  dormant: 'the account is dormant',

  // The notice that tells someone that they are blocked.
  not_blocked: 'no longer blocked',
  told_recently: 'another notice has just told them',

  link_expired: 'the sign-in link is no longer of use',

  // The user could not read it at present.
  suspended: OBSTACLE_WORDING.suspended,
  locked: OBSTACLE_WORDING.locked,
  ignored: OBSTACLE_WORDING.ignored,

  // Errors.
  render_failed: 'the notice could not be rendered: {detail}',
  source_unreadable: '{detail}',
  homeserver_error: '{detail}',
  homeserver_unreachable: '{detail}',
  room_gone: '{detail}',
  other_error: '{detail}',
} as const;

export type ReasonCode = keyof typeof WORDING;
export const REASON_CODES = Object.keys(WORDING) as ReasonCode[];

/** What a query selects from `deliveries` to get a `StoredReason`. */
export const REASON_COLUMNS = 'reason_code, reason_detail';

export interface StoredReason {
  reason_code: ReasonCode | null;
  reason_detail: string | null;
}

/** Gives a row the `reason` that people read, in place of its `reason_detail`. */
export function withReason<Row extends StoredReason>({
  reason_detail,
  ...row
}: Row): Omit<Row, 'reason_detail'> & { reason: string | null } {
  const wording = row.reason_code && WORDING[row.reason_code];
  return { ...row, reason: wording && wording.replace('{detail}', () => reason_detail ?? '') };
}

/** In SQL: the delivery `d` has this reason. */
export function hasReason(code: ReasonCode): string {
  return `d.reason_code = '${code}'`;
}

/** The reply that the detail of a `homeserver_error` quotes. One from a proxy has only a status. */
export function quotedReply(detail: string): { status: number; errcode?: string; error?: string } {
  const [, status, errcode, error] = /\b(\d{3}) (?:(\S+): (.*))?/s.exec(detail) ?? [];
  return { status: Number(status), errcode, error };
}
