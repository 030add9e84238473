import { z } from 'zod';
import type { Config } from '../../config/load.ts';
import type { HeraldError } from '../../runtime/errors.ts';
import { compileValidator } from '../../http/validation.ts';
import { refusal } from './context.ts';

/** Text that PostgreSQL can store. */
export const plain = (longest: number): z.ZodString =>
  z
    .string()
    .min(1)
    .max(longest)
    .refine((value) => value.isWellFormed() && !value.includes('\0'), 'holds a NUL or half a character');

const opaque = z.string().regex(/^[\w.=-]{1,255}$/, 'must be 1 to 255 letters, digits and . = _ -');

export const sessionParams = z.object({ sid: opaque, client_secret: opaque });
export const tokenParams = sessionParams.extend({ token: plain(255) });
export const requestParams = z.object({ client_secret: opaque, next_link: z.string().max(2000).nullish() });

// matrix-js-sdk sends it as text, and so does a form.
export const sendAttempt = z.preprocess(
  (value) => (typeof value === 'string' && /^-?\d{1,15}$/.test(value) ? Number(value) : value),
  z.int(),
);

export type SessionParams = z.output<typeof sessionParams>;
export type TokenParams = z.output<typeof tokenParams>;

/** Checks a body or a query. The specification has an error code of its own for what is missing. */
export function readParams<Schema extends z.ZodObject>(
  schema: Schema,
  given: unknown,
  httpPart: 'body' | 'querystring' = 'body',
): z.output<Schema> {
  const fields = (given ?? {}) as Record<string, unknown>;
  const check = compileValidator({ schema, httpPart, method: '', url: '' });
  const { value, error } = check(fields) as { value: z.output<Schema>; error?: HeraldError };
  if (!error) return value;
  const missing = Object.entries<z.ZodType>(schema.shape).some(
    ([name, field]) => fields[name] === undefined && !field.safeParse(undefined).success,
  );
  throw missing ? refusal('M_MISSING_PARAMS', error.message) : error;
}

/** The link as a browser would read it, if it leads to a site that the admin has listed. */
export function allowedNextLink({ identity }: Config, link: string): string | undefined {
  const url = URL.parse(link);
  // A blob: URL has the origin of the site that it names.
  const plain = url && /^https?:$/.test(url.protocol) && !url.username && !url.password;
  return plain && identity.next_link_origins.includes(url.origin) ? url.href : undefined;
}
