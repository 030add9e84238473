import { HeraldError } from '../errors.ts';

const MAX_USER_ID_BYTES = 255;

// Servers must still accept historical localparts, which may hold any printable ASCII but a colon.
const USER_ID = /^@([\x21-\x39\x3b-\x7e]+):(.+)$/;

/** The full id of a local user given as a localpart or in full, or undefined for anything else. */
export function asLocalUserId(name: string, serverName: string): string | undefined {
  const userId = qualify(name, serverName);
  return userId.length <= MAX_USER_ID_BYTES && USER_ID.exec(userId)?.[2] === serverName ? userId : undefined;
}

/** As `asLocalUserId`, with an error that says what is wrong. */
export function requireLocalUserId(name: string, serverName: string): string {
  const userId = asLocalUserId(name, serverName);
  if (userId) return userId;
  const shown = JSON.stringify(name.slice(0, MAX_USER_ID_BYTES));
  const server = USER_ID.exec(name)?.[2];
  throw new HeraldError(
    server && server !== serverName
      ? `${shown} is a remote user. Herald serves the users of ${serverName} only.`
      : `${shown} is not a user id. Give a localpart, or a full id such as @name:${serverName}.`,
  );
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
