import { OBSTACLE_WORDING } from '../delivery/index.ts';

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
