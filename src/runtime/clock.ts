/** Passed to whatever has a deadline or a delay, so that tests need not sleep. */
export type Clock = () => Date;

export const DAY_MS = 86_400_000;

export const systemClock: Clock = () => new Date();

export function later(from: Date, milliseconds: number): Date {
  return new Date(from.getTime() + milliseconds);
}
