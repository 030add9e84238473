import { z } from 'zod';
import { HeraldError } from '../../../runtime/errors.ts';

/** A field of a form that is sent with GET, where one left empty counts as not given. */
export const typed = z
  .string()
  .trim()
  .max(255)
  .transform((text) => text || undefined)
  .optional();

type Fields = Record<string, string | number | undefined>;

/** A query string, from its `?`. */
export function linkWith(fields: Fields): string {
  const given = Object.entries(fields).filter(([, value]) => value !== undefined);
  return `?${new URLSearchParams(given.map(([name, value]): [string, string] => [name, String(value)]))}`;
}

/** Links for the pager, which keep the filters. */
export function pagerOf(
  { from, ...filters }: Fields,
  next: string | number | null,
): { first: string | false; next: string | false } {
  return {
    first: from !== undefined && linkWith(filters),
    next: next !== null && linkWith({ ...filters, from: next }),
  };
}

/** For a form that comes back with what was wrong. Any other failure is thrown on. */
export function refusalOf(error: unknown): { status: number; error: string } {
  if (!(error instanceof HeraldError) || error.status >= 500) throw error;
  return { status: error.status, error: error.message.replace(/^./, (first) => first.toUpperCase()) };
}
