import { setTimeout as sleep } from 'node:timers/promises';

const GATHER_MS = 500;
// Synapse puts at most 100 events in a transaction. One this full means that it is behind.
const NEARLY_FULL = 60;

/**
 * The homeserver pushes Herald's own events back to it, one transaction at a time, and each costs it database
 * writes. A slow answer during a broadcast makes the next transaction fuller, and so makes fewer of them.
 */
export async function letEventsGather(events: unknown[]): Promise<void> {
  if (events.length < NEARLY_FULL) await sleep(GATHER_MS);
}
