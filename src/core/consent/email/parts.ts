import type { Mailer } from '../../../mail/mailer.ts';
import { readAccounts } from '../../accounts/index.ts';
import type { Sql } from '../../../db/database.ts';
import type { ConsentParts } from '../parts.ts';

export interface EmailParts extends ConsentParts<
  'db' | 'mirror' | 'links' | 'consentContent' | 'clock' | 'log'
> {
  mailer: Pick<Mailer, 'send' | 'check'>;
  /** How long after the notice. */
  after: number;
  /** Addresses by user id, for accounts that have none in the account source, or a bad one. */
  otherAddresses?: (sql: Sql, userIds: string[]) => Promise<Map<string, string>>;
}

/** Each account's addresses as Herald knows them, in the order in which to try them. It asks the source nothing. */
export async function readAddresses(
  sql: Sql,
  { otherAddresses }: EmailParts,
  userIds: string[],
): Promise<Map<string, string[]>> {
  const accounts = await readAccounts(sql, userIds);
  const others = await otherAddresses?.(sql, userIds);
  const addressesOf = (userId: string): string[] =>
    [accounts.get(userId)?.email, others?.get(userId)].flatMap((address) => address || []);
  return new Map(userIds.map((userId) => [userId, addressesOf(userId)]));
}
