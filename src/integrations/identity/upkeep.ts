import type { Database } from '../../db/database.ts';
import { pruneUsage } from './allowance.ts';
import { renewPepper } from './pepper.ts';
import { pruneSessions } from './sessions.ts';

export const UPKEEP_INTERVAL_MS = 600_000;

export async function keepUpIdentity(db: Database, now: Date): Promise<void> {
  await pruneSessions(db, now);
  await pruneUsage(db, now);
  await renewPepper(db, now);
}
