// In a file of its own, so that the command line can list them without loading the service.
import { OBSTACLE_WORDING } from '../delivery/obstacles.ts';

export const STATUS_GROUPS = ['accepted', 'asked', 'not_yet_asked', 'overdue', 'exempt'] as const;
export type StatusGroup = (typeof STATUS_GROUPS)[number];

/** Each account that is behind is in one of these. reach.ts has the rule. */
export const REACH_GROUPS = ['not_yet_sent', 'unreachable', 'invited', 'read', 'emailed'] as const;
export type ReachGroup = (typeof REACH_GROUPS)[number];

export const REACH_NAMES: Record<ReachGroup, string> = {
  not_yet_sent: 'Not yet sent',
  unreachable: 'Unreachable',
  invited: 'Invited',
  read: 'Read',
  emailed: 'Emailed',
};

/** The groups that count as `asked`. The others are `not_yet_asked`. */
export const ASKED: readonly ReachGroup[] = ['invited', 'read', 'emailed'];

export const LISTS = [...STATUS_GROUPS, 'behind', ...REACH_GROUPS] as const;
export type List = (typeof LISTS)[number];

/** Why a notice is not known to be read, by the group that this puts an account in. The codes are in the API. */
export const REASONS_BY_GROUP = {
  not_yet_sent: {
    queued: 'the notice is waiting its turn',
    dormant: 'the notice is held until the dormant account comes back',
    unlisted: 'the account source does not list the account',
    notice_paused: 'the notice is paused',
    notices_off: 'consent notices are turned off',
  },
  unreachable: {
    ...OBSTACLE_WORDING,
    left_room: 'the user left the room or rejected the invite, and has yet to be invited back',
    room_retired: 'the notice is in a room that is no longer in use',
  },
  invited: {
    not_joined: 'the user has not joined the room',
    joined: 'the user is in the room, and has sent no read receipt',
    synapse_asked: 'Synapse sent the notice',
  },
} as const;

export const REASON_WORDING = {
  ...REASONS_BY_GROUP.not_yet_sent,
  ...REASONS_BY_GROUP.unreachable,
  ...REASONS_BY_GROUP.invited,
};
export type ReachReason = keyof typeof REASON_WORDING;
export const REACH_REASONS = Object.keys(REASON_WORDING) as ReachReason[];
