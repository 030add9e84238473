import { z } from 'zod';
import type { Sql } from '../../db/database.ts';
import { matrixId } from './matrix-id.ts';
import { askForRestyle } from './style-store.ts';
import { counterpart, differs, isStyleType, readStyle } from './style.ts';

const stateEvent = z.object({
  type: z.string(),
  room_id: matrixId,
  state_key: z.string(),
  content: z.record(z.string(), z.unknown()),
  unsigned: z.object({ replaces_state: z.string().optional() }).optional(),
});

/** Synapse resets a room to its own config when it sends a notice itself. Such rooms are made due again. */
export async function storeStyleEvents(
  sql: Sql,
  events: unknown[],
  noticesUserId: string,
  now: Date,
): Promise<void> {
  const changes = events
    .filter((event) => isStyleType((event as { type?: unknown } | null)?.type))
    .flatMap((event) => stateEvent.safeParse(event).data ?? [])
    // The creator's first join has the global profile, and the room's own follows at once.
    .filter(
      ({ state_key, unsigned }) => !state_key || (state_key === noticesUserId && unsigned?.replaces_state),
    );
  const style = changes.length > 0 && (await readStyle(sql));
  if (!style) return;
  const roomIds = changes.flatMap((event) => {
    const wanted = counterpart(style.events, event);
    return wanted && differs(wanted, event.content) ? [event.room_id] : [];
  });
  if (roomIds.length > 0) await askForRestyle(sql, roomIds, now);
}
