// In a file of its own, so that the command line can list them without loading the service.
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
