import { noteSeen } from '../accounts/index.ts';
import { release } from '../delivery/index.ts';
import type { ConsentParts } from './parts.ts';

/** Reads the account without waiting for the next poll. Storing it queues the notices that it is due. */
export async function noteAccount({ mirror }: ConsentParts, userId: string): Promise<void> {
  const { accounts, unlisted } = await mirror.refresh([userId]);
  // A source that cannot list is not asked by a refresh.
  if (!accounts.has(userId) && !unlisted.has(userId)) await mirror.find([userId]);
}

/** A source shows a sign-in as activity only later, so a notice held for a dormant account is released here. */
export async function noteSignIn(parts: ConsentParts, userId: string): Promise<void> {
  const { db, clock, wake } = parts;
  await noteAccount(parts, userId);
  await noteSeen(db, userId, clock());
  if ((await release(db, [userId], 'dormant')) > 0) wake();
}
