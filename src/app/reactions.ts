// What follows from a change to an account or the ledger. Each step runs in the transaction that makes the change.
import { AccountMirror, idsOf, type AccountChanges } from '../core/accounts/index.ts';
import { checkLinks, emailAfterAll, noteAgreed, reopenRequests } from '../core/consent/index.ts';
import { release, tryAgainNow, tryAgainSoon } from '../core/delivery/index.ts';
import { addFromSource, Ledger } from '../core/ledger/index.ts';
import { eraseFromNotices, queueStandingNotices } from '../core/notices/index.ts';
import { disownRooms, recheckRooms, renewInvites, retryRefusedInvites } from '../core/rooms/index.ts';
import type { Sql } from '../db/database.ts';
import { eraseFromAudit } from '../http/audit-log.ts';
import { eraseFromReplies } from '../http/idempotency-keys.ts';
import { removeAssociationsOf } from '../integrations/identity/associations.ts';
import { withoutEchoes } from '../integrations/relay/posts.ts';
import { queueRelays, relayNewAgreements } from '../integrations/relay/queue.ts';
import { noteSynapseNotice } from '../integrations/relay/status.ts';
import { queueAcceptedTerms } from '../integrations/terms/account-data.ts';
import { revokeTokensOf } from '../integrations/terms/tokens.ts';
import { endSessionsOf, eraseFromSignInLinks } from '../web/signin/sessions.ts';
import type { Parts } from './parts.ts';

type Needed =
  'config' | 'db' | 'clock' | 'wake' | 'source' | 'kinds' | 'means' | 'serverName' | 'noticesUserId';

/** Returns the only writer of ledger entries, and the only writer of accounts. */
export function createWriters(parts: Pick<Parts, Needed>): Pick<Parts, 'ledger' | 'mirror'> {
  const { clock, kinds, source } = parts;
  const relaying = parts.config.user_consent?.relay_to_synapse;

  const ledger = new Ledger({
    // Even with the relay off, since Synapse still holds what was posted while it was on.
    beforeAdding: withoutEchoes,

    // When the ledger gains entries:
    async afterAdding(sql, entries, origin): Promise<void> {
      const withdrawals = entries.filter(({ action }) => action === 'withdraw');
      if (withdrawals.length > 0) await queueStandingNotices(sql, kinds, idsOf(withdrawals));
      if (origin.kind === 'user') await noteAgreed(sql, idsOf(entries));
      else await tryAgainNow(sql, idsOf(entries));
      if (relaying) await relayNewAgreements(sql, entries, origin.now);
      if (parts.means) await queueAcceptedTerms(sql, entries, origin);
    },
  });

  // When accounts are deactivated, they lose what a reactivation must not bring back.
  async function onDeactivate(sql: Sql, userIds: string[]): Promise<void> {
    await endSessionsOf(sql, userIds);
    await revokeTokensOf(sql, userIds);
    await removeAssociationsOf(sql, userIds);
  }

  // When accounts are reactivated, Herald takes up what it gave up meanwhile.
  async function onReactivate(sql: Sql, userIds: string[]): Promise<void> {
    await recheckRooms(sql, userIds, clock());
    await reopenRequests(sql, userIds);
    await checkLinks(
      sql,
      userIds.map((user_id) => ({ user_id, at: clock(), urgent: true })),
      clock(),
    );
    if (relaying) await queueRelays(sql, userIds, clock());
  }

  // When known accounts change, what was waiting for them may be able to go. Nothing waits for a new account.
  async function takeUpWaiting(sql: Sql, changes: AccountChanges): Promise<void> {
    const { known, deactivated, barrierLifted, stoppedIgnoring } = changes;
    const visits = known.map(({ user_id, last_seen_at }) => ({ user_id, at: last_seen_at }));
    await checkLinks(sql, visits, clock());
    await release(sql, idsOf(known), 'dormant');
    // What could not reach them is skipped if they are deactivated, and may get through after any other change.
    await tryAgainNow(sql, [...deactivated, ...barrierLifted]);
    await tryAgainSoon(sql, idsOf(known), clock());
    await retryRefusedInvites(sql, idsOf(known), clock());
    if (stoppedIgnoring.length > 0) await renewInvites(sql, stoppedIgnoring, clock());
  }

  const mirror = new AccountMirror({
    ...parts,

    // When accounts appear or change:
    async onChange(sql, accounts, changes): Promise<void> {
      const { deactivated, reactivated, readdressed, toldBySynapse } = changes;
      if (deactivated.length > 0) await onDeactivate(sql, deactivated);
      if (reactivated.length > 0) await onReactivate(sql, reactivated);
      if (readdressed.length > 0) await emailAfterAll(sql, readdressed);
      if (toldBySynapse.length > 0) await noteSynapseNotice(sql, clock());
      // Their agreements come first, so that nobody is asked for what they have accepted.
      await addFromSource(sql, ledger, accounts, source.name, clock());
      await queueStandingNotices(sql, kinds, idsOf(accounts));
      if (changes.known.length > 0) await takeUpWaiting(sql, changes);
    },
    afterChange: parts.wake,

    // When a person is erased, they are taken out of the rows that are not deleted with them.
    async onErase(sql, userId, mentions): Promise<Record<string, number>> {
      await eraseFromAudit(sql, userId);
      await eraseFromNotices(sql, userId, mentions);
      await eraseFromReplies(sql, userId, mentions, clock());
      await eraseFromSignInLinks(sql, mentions);
      return { rooms: await disownRooms(sql, userId) };
    },
  });

  return { ledger, mirror };
}
