import { randomUUID } from 'node:crypto';
import type { Sql } from '../../db/database.ts';
import { asLocalUserId } from '../../matrix/user-id.ts';
import type { UserLine } from '../../text/csv-header.ts';
import { quoted, rowError } from '../../text/csv.ts';
import type { AccountMirror } from './mirror.ts';
import { readAccounts } from './store.ts';

interface Parts {
  db: Sql;
  mirror: AccountMirror;
  serverName: string;
}

/** Refuses a file if a line that was taken for its title or heading names an account, and so may be a row. */
export async function checkPassedOver(parts: Parts, file: string, passedOver: UserLine[]): Promise<void> {
  const lines = passedOver.flatMap(({ user, line }) => {
    const userId = asLocalUserId(user, parts.serverName);
    return userId ? [{ user, line, userId }] : [];
  });
  if (lines.length === 0) return;
  const accounts = await existing(
    parts,
    lines.map(({ userId }) => userId),
  );
  const doubtful = lines.find(({ userId }) => accounts.includes(userId));
  if (!doubtful) return;
  throw rowError(
    file,
    doubtful.line,
    `${quoted(doubtful.user)} reads as a title or heading, but ${doubtful.userId} is an account. ` +
      'Start the file with a header that calls the users\' column "Matrix ID", and keep this line only if it is a user.',
  );
}

async function existing({ db, mirror, serverName }: Parts, userIds: string[]): Promise<string[]> {
  const known = [...(await readAccounts(db, userIds)).keys()];
  // A file whose users are all known can be used while the source is down.
  const ask = async (ids: string[]): Promise<string[]> =>
    (await mirror.ask(ids).catch(() => [])).map(({ user_id }) => user_id);
  const found = await ask(userIds);
  // Some homeservers return a profile for any name at all, which proves nothing.
  const findsAnyone = found.length > 0 && (await ask([`@${randomUUID()}:${serverName}`])).length > 0;
  return findsAnyone ? known : [...known, ...found];
}
