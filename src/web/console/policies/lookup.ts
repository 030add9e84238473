import type { Sql } from '../../../db/database.ts';
import { HeraldError } from '../../../runtime/errors.ts';
import { versionsOf, type StoredVersion } from '../../../core/policies/index.ts';

/** The versions of a policy that an address names. */
export async function historyOf(sql: Sql, policyId: string): Promise<StoredVersion[]> {
  const history = await versionsOf(sql, [policyId]);
  if (history.length > 0) return history;
  throw new HeraldError(`There is no policy called ${policyId}. Look for it under Policies.`, {
    status: 404,
  });
}

/** The version of that name, or with none given, the last. */
export function versionIn(history: StoredVersion[], version: string | undefined): StoredVersion {
  const found = history.findLast((each) => version === undefined || each.version === version);
  if (found) return found;
  throw new HeraldError(`This policy has no version ${version}. It may have been cancelled.`, {
    status: 404,
  });
}
