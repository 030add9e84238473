import type { LedgerEntry } from '../../core/ledger/index.ts';
import type { Sql } from '../../db/database.ts';

type Version = Pick<LedgerEntry, 'policy_id' | 'version'>;

export interface Acceptance extends Version, Pick<LedgerEntry, 'language'> {
  /** False once withdrawn. */
  stands: boolean;
}

/** Every agreement that the user has given, oldest first. */
export function acceptancesOf(sql: Sql, userId: string): Promise<Acceptance[]> {
  return sql.query(
    `SELECT policy_id, version, language, id IN (SELECT id FROM agreements WHERE user_id = $1) AS stands
     FROM ledger WHERE user_id = $1 AND action = 'accept' ORDER BY id`,
    [userId],
  );
}

export function sameVersion(one: Version): (other: Version) => boolean {
  return (other) => one.policy_id === other.policy_id && one.version === other.version;
}
