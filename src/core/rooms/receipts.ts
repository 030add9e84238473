import { z } from 'zod';
import type { Sql } from '../../db/database.ts';
import { matrixId } from './matrix-id.ts';

const LATEST_TS = 1e14;

const receiptEvent = z.object({
  type: z.literal('m.receipt'),
  room_id: matrixId,
  content: z.record(
    matrixId,
    z.object({ 'm.read': z.record(matrixId, z.object({ ts: z.int().min(0).max(LATEST_TS) })).default({}) }),
  ),
});

/**
 * Notes how far users have read. A receipt for a notice covers it and those before. One for any other event,
 * such as the user's own join, covers what had been sent when it was given.
 */
export async function storeReceipts(sql: Sql, ephemeral: unknown[]): Promise<void> {
  const receipts = ephemeral.flatMap((candidate) => {
    if ((candidate as { type?: unknown } | null)?.type !== 'm.receipt') return [];
    const { room_id, content = {} } = receiptEvent.safeParse(candidate).data ?? {};
    return Object.entries(content).flatMap(([event_id, kinds]) =>
      Object.entries(kinds['m.read']).map(([user_id, { ts }]) => ({ room_id, event_id, user_id, ts })),
    );
  });
  if (receipts.length === 0) return;
  await sql.query(
    `UPDATE rooms r SET read_up_to = greatest(r.read_up_to, c.at)
     FROM (
       SELECT c.room_id, c.user_id, max(coalesce(d.finished_at, to_timestamp(c.ts / 1000.0))) AS at
       FROM json_to_recordset($1::text::json) AS c (room_id text, event_id text, user_id text, ts bigint)
         LEFT JOIN deliveries d ON d.user_id = c.user_id AND d.event_id = c.event_id
       GROUP BY c.room_id, c.user_id
     ) c
     WHERE r.room_id = c.room_id AND r.user_id = c.user_id`,
    [JSON.stringify(receipts)],
  );
}
