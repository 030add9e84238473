import { z } from 'zod';
import { HeraldError } from '../../../runtime/errors.ts';

/** A field of a form that is sent with GET, where one left empty counts as not given. */
export const typed = z
  .string()
  .trim()
  .max(255)
  .transform((text) => text || undefined)
  .optional();

/** Links for the pager, which keep the filters. */
export function pagerOf(
  { from, ...filters }: Record<string, string | number | undefined>,
  next: string | number | null,
): { first: string | false; next: string | false } {
  const given = Object.entries(filters).filter(([, value]) => value !== undefined);
  const link = (fields: unknown[][]): string =>
    `?${new URLSearchParams(fields.map(([name, value]): [string, string] => [String(name), String(value)]))}`;
  return {
    first: from !== undefined && link(given),
    next: next !== null && link([...given, ['from', next]]),
  };
}

/** For a form that comes back with what was wrong. Any other failure is thrown on. */
export function refusalOf(error: unknown): { status: number; error: string } {
  if (!(error instanceof HeraldError) || error.status >= 500) throw error;
  return { status: error.status, error: error.message.replace(/^./, (first) => first.toUpperCase()) };
}
