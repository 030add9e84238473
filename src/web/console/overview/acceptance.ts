import {
  MAY_BE_ASKED,
  meetsRequirement,
  type RequiredVersion,
  type Requirement,
} from '../../../core/consent/index.ts';
import type { Sql } from '../../../db/database.ts';
import { addUp } from '../../../db/pieces.ts';
import { queryByRange, type InRange } from '../../../db/ranges.ts';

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
  const step = `least(${STEPS}, greatest(0, ceil(date_part('epoch', happened_at - $2) / $3)))::integer`;
  const ranges = await queryByRange<{ askable: number; changes: Record<number, number> | null }>(
    sql,
    (inRange) =>
      `SELECT (SELECT count(*) FROM askable_accounts WHERE ${inRange('user_id')}) AS askable,
         json_object_agg(step, change) AS changes
       FROM (
         SELECT step, sum(change) AS change FROM (
           SELECT ${step} AS step, count(*) AS change FROM (${firstAgreements(meets, inRange)}) g GROUP BY 1
           UNION ALL SELECT ${step}, change FROM (${changesOfMind(meets, inRange)}) g
         ) changes GROUP BY step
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

function withdrawers(inRange: InRange): string {
  return `SELECT user_id FROM ledger WHERE action = 'withdraw' AND policy_id = $1 AND ${inRange('user_id')}`;
}

/** An account that never withdrew counts from its first agreement. That is nearly all, and every core can count them. */
function firstAgreements(meets: string, inRange: InRange): string {
  const agreements = `SELECT id, user_id, happened_at FROM ledger g
    WHERE ${inRange('user_id')} AND policy_id = $1 AND action = 'accept' AND ${meets}`;
  return `SELECT happened_at FROM (${agreements}) g JOIN askable_accounts a USING (user_id)
    WHERE ${inRange('a.user_id')} AND NOT EXISTS (SELECT FROM (${withdrawers(inRange)}) w WHERE w.user_id = g.user_id)
      AND NOT EXISTS (SELECT FROM (${agreements}) e
                      WHERE e.user_id = g.user_id AND (e.happened_at, e.id) < (g.happened_at, g.id))`;
}

/** Any other counts from an agreement until a withdrawal. A repeat of either changes nothing. */
function changesOfMind(meets: string, inRange: InRange): string {
  return `SELECT happened_at, (action = 'accept')::integer
      - lag((action = 'accept')::integer, 1, 0) OVER (PARTITION BY user_id ORDER BY happened_at, id) AS change
    FROM (
      SELECT * FROM ledger g WHERE user_id = ANY (ARRAY(${withdrawers(inRange)}))
        AND policy_id = $1 AND (action = 'withdraw' OR ${meets})
    ) a WHERE ${MAY_BE_ASKED}`;
}
