import type { Sql } from '../../db/database.ts';
import { joinGroups, queryByRange } from '../../db/ranges.ts';
import type { State } from './outbox.ts';
import { REASON_COLUMNS, withReason, type ReasonCode, type StoredReason } from './reasons.ts';

export interface DeliveryCount {
  state: State;
  reason: string | null;
  reason_code: ReasonCode | null;
  count: number;
}

/** Counts all deliveries by state and reason. Failures come first, then the commonest. */
export async function countDeliveries(sql: Sql): Promise<DeliveryCount[]> {
  const rows = await queryByRange<StoredReason & { state: State; count: number }>(
    sql,
    (inRange) =>
      `SELECT state, ${REASON_COLUMNS}, count(*) FROM deliveries WHERE ${inRange('user_id')} GROUP BY 1, 2, 3`,
    [],
    { table: 'deliveries' },
  );
  const failed = ({ state }: DeliveryCount): number => Number(state === 'failed');
  return joinGroups(rows)
    .map(withReason)
    .sort((left, right) => failed(right) - failed(left) || commonestFirst(left, right));
}

export function commonestFirst(left: DeliveryCount, right: DeliveryCount): number {
  return right.count - left.count || (left.reason ?? '').localeCompare(right.reason ?? '');
}
