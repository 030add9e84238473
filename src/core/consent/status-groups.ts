// In a file of its own, so that the command line can list them without loading the service.
export const STATUS_GROUPS = ['accepted', 'asked', 'not_yet_asked', 'overdue', 'exempt'] as const;
export type StatusGroup = (typeof STATUS_GROUPS)[number];
