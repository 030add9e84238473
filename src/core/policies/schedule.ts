import type { Clock } from '../../runtime/clock.ts';
import type { Database } from '../../db/database.ts';
import { HeraldError } from '../../runtime/errors.ts';
import type { Log } from '../../runtime/log.ts';
import { versionsOf } from './history.ts';
import { dueVersions, inTurn, putDueInForce } from './publish.ts';

export interface ScheduleParts {
  db: Database;
  clock: Clock;
  log: Log;
}

/** Versions that are due together go in force in one transaction, so that one notice covers them. */
export async function publishDue({ db, clock, log }: ScheduleParts): Promise<void> {
  if ((await dueVersions(db, clock())).length === 0) return;
  for (const { policy_id, version } of await inTurn(db, (sql) => putDueInForce(sql, clock()))) {
    log.info(`Published version ${version} of ${policy_id}, as scheduled`);
  }
}

/** Forgets a version that is not yet in force, which frees its number. */
export async function cancelScheduled(
  { db, log }: Omit<ScheduleParts, 'clock'>,
  policyId: string,
  version: string,
  actor: string,
): Promise<void> {
  await inTurn(db, async (sql) => {
    const stored = (await versionsOf(sql, [policyId])).find((each) => each.version === version);
    if (!stored) {
      throw new HeraldError(`${policyId} has no version ${version}. See \`herald policy list\`.`, {
        status: 404,
      });
    }
    if (stored.state !== 'scheduled') {
      throw new HeraldError(
        `Version ${version} of ${policyId} is already published, and cannot be taken back. Publish a newer one.`,
        { status: 409 },
      );
    }
    await sql.query('DELETE FROM documents WHERE policy_id = $1 AND version = $2', [policyId, version]);
    await sql.query('DELETE FROM policy_versions WHERE policy_id = $1 AND version = $2', [policyId, version]);
  });
  log.info(`${actor} cancelled version ${version} of ${policyId}`);
}
