import { meetsRequirement, type RequiredVersion, type Requirement } from '../../../core/consent/index.ts';
import type { Sql } from '../../../db/database.ts';
import { addUp } from '../../../db/pieces.ts';
import { queryByRange } from '../../../db/ranges.ts';

const STEPS = 120;

export interface Acceptance extends RequiredVersion {
  accepted: number;
  behind: number;
  counted_at: Date;
  /** Evenly spaced from publication to `counted_at`: how many of the accounts that may be asked had accepted. */
  history: number[];
}

/** One query, so that the figures and the end of the history cannot differ. */
export async function readAcceptance(sql: Sql, required: Requirement, now: Date): Promise<Acceptance> {
  const { policy_id, name, version, published_at, deadline } = required;
  const stepSeconds = Math.max(1, now.getTime() - published_at.getTime()) / STEPS / 1000;
  const values: unknown[] = [policy_id, published_at, stepSeconds];
  const meets = meetsRequirement(required, values);
  // An account counts from an agreement until a withdrawal; a repeat of either changes nothing.
  const ranges = await queryByRange<{ askable: number; changes: Record<number, number> | null }>(
    sql,
    (inRange) =>
      `SELECT (SELECT count(*) FROM askable_accounts WHERE ${inRange('user_id')}) AS askable,
         json_object_agg(step, change) AS changes
       FROM (
         SELECT least(${STEPS}, greatest(0, ceil(date_part('epoch', happened_at - $2) / $3)))::integer AS step,
           sum(change) AS change
         FROM (
           SELECT happened_at, (action = 'accept')::integer
             - lag((action = 'accept')::integer, 1, 0) OVER (PARTITION BY user_id ORDER BY happened_at, id) AS change
           FROM ledger g JOIN askable_accounts a USING (user_id)
           WHERE ${inRange('g.user_id')} AND ${inRange('a.user_id')}
             AND policy_id = $1 AND (action = 'withdraw' OR ${meets})
         ) entries GROUP BY 1
       ) steps`,
    values,
    { joinsLedger: true },
  );
  const askable = ranges.reduce((sum, range) => sum + range.askable, 0);
  const changes = addUp<Record<string, number>>({}, ...ranges.map((range) => range.changes ?? {}));
  let accepted = 0;
  const history = Array.from({ length: STEPS + 1 }, (_, step) => (accepted += changes[step] ?? 0));
  const behind = askable - accepted;
  return { policy_id, name, version, published_at, deadline, accepted, behind, counted_at: now, history };
}
