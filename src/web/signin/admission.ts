// Who may come in, whatever a provider says.
import type { AccountMirror } from '../../core/accounts/index.ts';
import type { Config } from '../../config/load.ts';
import { ROLES, type Role } from '../../http/tokens.ts';
import { asLocalUserId } from '../../matrix/user-id.ts';

export type Accounts = Pick<AccountMirror, 'find' | 'refresh'>;

/** The highest role that the config grants. */
export function roleOf({ console, server_name }: Config, userId: string): Role | undefined {
  return ROLES.findLast((role) =>
    console.roles[role].some((name) => asLocalUserId(name, server_name) === userId),
  );
}

/** Asks the source afresh. While it is down, an account counts as it was last seen. */
export async function isActive(mirror: Accounts, userId: string): Promise<boolean> {
  const { accounts, unlisted } = await mirror.refresh([userId]);
  if (unlisted.has(userId)) return false;
  // The manual source confirms only the accounts that are named to it.
  const account = accounts.get(userId) ?? (await mirror.find([userId])).get(userId);
  return account?.deactivated === false;
}
