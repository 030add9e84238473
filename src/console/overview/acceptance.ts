import { meetsRequirement, type Requirement } from '../../consent/counts.ts';
import { queryOne, type Sql } from '../../db/database.ts';

const STEPS = 120;

export interface Acceptance extends Pick<
  Requirement,
  'policy_id' | 'name' | 'version' | 'published_at' | 'deadline'
> {
  accepted: number;
  behind: number;
  counted_at: Date;
  /** Evenly spaced from publication to `counted_at`: how many of today's askable accounts had accepted by then. */
  history: number[];
}

export function readRequirements(sql: Sql): Promise<Requirement[]> {
  return sql.query('SELECT * FROM requirements ORDER BY name, policy_id');
}

/** One statement, so that the figures and the end of the history cannot differ. */
export async function readAcceptance(sql: Sql, required: Requirement, now: Date): Promise<Acceptance> {
  const { policy_id, name, version, published_at, deadline } = required;
  const stepSeconds = Math.max(1, now.getTime() - published_at.getTime()) / STEPS / 1000;
  const values: unknown[] = [policy_id, published_at, stepSeconds];
  // An account counts from an agreement until a withdrawal; a repeat of either changes nothing.
  const { askable, changes } = await queryOne<{ askable: number; changes: Record<number, number> | null }>(
    sql,
    `SELECT (SELECT count(*) FROM askable_accounts) AS askable, json_object_agg(step, change) AS changes
     FROM (
       SELECT least(${STEPS}, greatest(0, ceil(date_part('epoch', happened_at - $2) / $3)))::integer AS step,
         sum(change) AS change
       FROM (
         SELECT happened_at, (action = 'accept')::integer
           - lag((action = 'accept')::integer, 1, 0) OVER (PARTITION BY user_id ORDER BY happened_at, id) AS change
         FROM ledger g JOIN askable_accounts USING (user_id)
         WHERE policy_id = $1 AND (action = 'withdraw' OR ${meetsRequirement(required, values)})
       ) entries GROUP BY 1
     ) steps`,
    values,
  );
  let accepted = 0;
  const history = Array.from({ length: STEPS + 1 }, (_, step) => (accepted += changes?.[step] ?? 0));
  const behind = askable - accepted;
  return { policy_id, name, version, published_at, deadline, accepted, behind, counted_at: now, history };
}
