export const STANDINGS = ['accepted', 'asked', 'not_yet_asked', 'overdue', 'exempt'] as const;
export type Standing = (typeof STANDINGS)[number];
