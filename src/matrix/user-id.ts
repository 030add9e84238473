import { HeraldError } from '../runtime/errors.ts';

export const MAX_USER_ID_BYTES = 255;

// The spec's historical user ids: a localpart may be empty, and may hold any code point but a colon or NUL.
const USER_ID = /^@[^:\0\p{Surrogate}]*:(.+)$/u;

/** The full id of a local user given as a localpart or in full, or undefined for anything else. */
export function asLocalUserId(name: string, serverName: string): string | undefined {
  const userId = qualify(name, serverName);
  // An empty name is a field left blank. The account with an empty localpart is named in full.
  return name !== '' && !isTooLong(userId) && serverOf(userId) === serverName ? userId : undefined;
}

/** As `asLocalUserId`, with an error that says what is wrong. */
export function requireLocalUserId(name: string, serverName: string): string {
  const userId = asLocalUserId(name, serverName);
  if (userId) return userId;
  throw new HeraldError(whyNotLocal(name, serverName));
}

/** What is wrong with a name that `asLocalUserId` refuses. */
export function whyNotLocal(name: string, serverName: string): string {
  const shown = JSON.stringify(name.slice(0, MAX_USER_ID_BYTES));
  if (isRemote(name, serverName))
    return `${shown} is a remote user. Herald serves the users of ${serverName} only.`;
  return isTooLong(qualify(name, serverName))
    ? `${shown} is not a user id: Matrix allows ${MAX_USER_ID_BYTES} bytes, the server's name included.`
    : `${shown} is not a user id. Give a localpart, or a full id such as @name:${serverName}.`;
}

export function isRemote(name: string, serverName: string): boolean {
  const server = serverOf(name);
  // An id with a colon in its localpart is malformed, not another server's.
  return server !== undefined && server !== serverName && !server.endsWith(`:${serverName}`);
}

export function serverOf(userId: string): string | undefined {
  return USER_ID.exec(userId)?.[1];
}

function isTooLong(userId: string): boolean {
  return Buffer.byteLength(userId) > MAX_USER_ID_BYTES;
}

export function localpartOf(userId: string): string {
  return userId.slice(1, userId.indexOf(':'));
}

/** A glob over user ids (`*` and `?`) as a pattern for SQL's LIKE. */
export function globToLike(glob: string): string {
  return glob
    .replace(/[\\%_]/g, '\\$&')
    .replaceAll('*', '%')
    .replaceAll('?', '_');
}

function qualify(name: string, serverName: string): string {
  return name.startsWith('@') ? name : `@${name}:${serverName}`;
}

export function withLowerLocalpart(userId: string): string {
  return userId.replace(/^[^:]+/, (localpart) => localpart.toLowerCase());
}
