// The kinds of value that keys take. No message here repeats a value that could be a secret.
import { statSync } from 'node:fs';
import { isIP } from 'node:net';
import { resolve } from 'node:path';
import { z } from 'zod';
import { completeKeywords } from '../db/postgres/keywords.ts';
import { isPostgresUrl, parsePostgresUrl, POSTGRES_URL } from '../db/postgres/url.ts';
import { HeraldError } from '../runtime/errors.ts';
import { readCertificates } from './certificates.ts';
import { readImage } from './image.ts';

type Parsed<Output> = z.ZodType<Output, string>;

const MIN_TOKEN_LENGTH = 16;
const PLACEHOLDER = /change[-_ ]?(me|this)|replace[-_ ]?(me|this)|^your[-_ ]|^<.*>$|^\$\{.*\}$/i;
const MAKE_SECRET = 'Make one with: openssl rand -hex 32';

const UNIT_MS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000, y: 31_536_000_000 };

export const text = z.string().min(1);

/** Marks a key as a secret, which gives it a `<key>_path` twin. */
export function secret<Schema extends z.ZodType>(schema: Schema): Schema {
  return schema.meta({ writeOnly: true });
}

export const chosenSecret = text.refine((value) => !PLACEHOLDER.test(value), {
  error: `is a placeholder, which anyone could guess. ${MAKE_SECRET}`,
  abort: true,
});

export const headerToken = chosenSecret.regex(
  /^[!-~]*$/,
  'has a space or a character outside ASCII, so it cannot be sent in a header. Copy it again.',
);

export const strongToken = headerToken.min(
  MIN_TOKEN_LENGTH,
  `is too short: it needs at least ${MIN_TOKEN_LENGTH} characters. ${MAKE_SECRET}`,
);

export const serverName = z
  .string()
  .regex(
    /^(\[[\da-fA-F:.]{2,45}\]|[\dA-Za-z.-]{1,255})(:\d{1,5})?$/,
    'is not a server name. Give the part of a user id after the colon, such as example.org.',
  );

export const host = text.refine(
  (value) => isIP(value) !== 0 || /^[\w.-]+$/.test(value),
  'is not an address to listen on. Give one with no port or brackets, such as 127.0.0.1 or 0.0.0.0.',
);

export const addressRange = text.refine(
  (value) =>
    z.union([z.ipv4(), z.ipv6(), z.cidrv4(), z.cidrv6()]).safeParse(value).success || value === 'loopback',
  'is not an IP address or range. Write it like 10.0.0.5 or 10.0.0.0/8.',
);

const NOT_POSTGRES = 'is not a PostgreSQL URL. Write it like postgres://user:password@host/database.';
export const postgresUrl = parsed(checkedPostgresUrl, z.string().regex(POSTGRES_URL, NOT_POSTGRES));

/** Without the environment, which matters only to the commands that connect. */
function checkedPostgresUrl(url: string): string {
  completeKeywords(parsePostgresUrl(url), {});
  return url;
}

/** An http(s) URL that paths can be appended to, with no trailing slash. */
export const baseUrl = parsed((value) => {
  const url = /^https?:\/\//i.test(value) && URL.canParse(value) ? new URL(value) : undefined;
  if (!url) throw new HeraldError('is not an http:// or https:// URL. Write it like https://example.org.');
  if (url.username || url.password || url.search || url.hash) {
    throw new HeraldError('must not have a user name, password, query or fragment. Remove that part.');
  }
  return url.origin + url.pathname.replace(/\/+$/, '');
});

/** A duration, as milliseconds. */
export function duration(longest: string): Parsed<number> {
  return parsed((value) => {
    const ms = toMilliseconds(value);
    if (ms < 1 || ms > toMilliseconds(longest)) throw new HeraldError(`must be between 1ms and ${longest}.`);
    return ms;
  }).meta({ title: 'duration' });
}

function toMilliseconds(value: string): number {
  const [, amount, unit] = /^(\d+(?:\.\d+)?) ?(ms|[smhdwy])?$/.exec(value) ?? [];
  if (!amount) throw new HeraldError('is not a duration. Write it like 500ms, 5s, 10m, 2h or 7d.');
  // A bare number is milliseconds, as in Synapse, but whoever writes a small one means seconds.
  if (!unit && Number(amount) < 100) throw new HeraldError(`needs a unit. For seconds, write ${amount}s.`);
  return Math.round(Number(amount) * UNIT_MS[(unit ?? 'ms') as keyof typeof UNIT_MS]);
}

export function existingFolder(base: string): Parsed<string> {
  return parsed((value) => {
    const path = resolve(base, value);
    if (kindOf(path) === 'folder') return path;
    throw new HeraldError(`there is no folder at ${path}. Create it, or correct the path.`);
  });
}

export function folderOrPostgresUrl(base: string): Parsed<string> {
  return parsed((value) => {
    if (isPostgresUrl(value)) return checkedPostgresUrl(value);
    // Taken for a folder, a mistyped URL would silently start an empty database.
    if (/^[\w+.-]{2,}:|\b(host|dbname|user|password)=|:.*@/.test(value)) {
      throw new HeraldError('is neither a folder nor a URL like postgres://user:password@host/database.');
    }
    const path = resolve(base, value);
    if (kindOf(path) === 'file') throw new HeraldError(`${path} is a file. Name a folder for Herald's data.`);
    return path;
  });
}

export function avatar(base: string): Parsed<string> {
  return parsed((value) => {
    if (/^mxc:\/\/[^/\s]+\/[\w-]+$/.test(value)) return value;
    if (/^\w{2,}:\//.test(value)) {
      throw new HeraldError('must be a URI like mxc://example.org/abc123, or the path of a local image.');
    }
    const path = resolve(base, value);
    readImage(path);
    return path;
  });
}

/** The path of a file, as the certificates in it. */
export function certificateFile(base: string): Parsed<string[]> {
  return parsed((value) => readCertificates(resolve(base, value)));
}

/** Text converted by `parse`, which refuses it by throwing a HeraldError. */
function parsed<Output>(parse: (value: string) => Output, from: z.ZodString = text): Parsed<Output> {
  return from.transform((value, context) => {
    try {
      return parse(value);
    } catch (error) {
      if (!(error instanceof HeraldError)) throw error;
      context.addIssue(error.message);
      return z.NEVER;
    }
  });
}

function kindOf(path: string): 'file' | 'folder' | undefined {
  try {
    return statSync(path).isDirectory() ? 'folder' : 'file';
  } catch {
    return undefined;
  }
}
