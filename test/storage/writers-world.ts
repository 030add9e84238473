import { createWriters } from '../../src/app/reactions.ts';
import { bareAccount } from '../../src/core/accounts/index.ts';
import { consentKinds } from '../../src/core/consent/index.ts';
import { agree } from '../../src/core/ledger/index.ts';
import { silentLog } from '../harness/databases.ts';
import { consentWorld, id } from './consent-world.ts';

export const POLICY = 'privacy_policy';

/** The real writers of accounts and ledger entries, over a source that the test fills. */
export async function writersWorld(db, { relay = true, means = {}, sourceName = 'synapse_database' } = {}) {
  const world = await consentWorld(db);
  const parts = {
    db,
    config: { public_baseurl: 'https://example.org/', user_consent: { relay_to_synapse: relay } },
    source: { ...world.source, name: sourceName },
    kinds: consentKinds({ db, consentContent: {} }),
    means,
    serverName: 'example.org',
    clock: world.now,
    log: silentLog,
    wake() {},
  };
  Object.assign(parts, createWriters(parts));
  return {
    ...world,
    parts,
    /** Changes an account in the source, and has Herald read it. */
    async store(name, fields = {}) {
      world.listed.set(id(name), { ...bareAccount(id(name)), ...fields });
      await parts.mirror.refresh([id(name)]);
    },
    agree: (name, version, method = 'consent_page') =>
      agree(parts, { userId: id(name), documents: [{ policy_id: POLICY, version }], method }),
    queuesOf: async (name) =>
      (await db.query('SELECT queue FROM jobs WHERE user_id = $1 ORDER BY 1', [id(name)])).map(
        ({ queue }) => queue,
      ),
  };
}

/** The fields of an account whose source holds this agreement. */
export const holding = (version, happened_at = null) => ({
  agreements: [{ policy_id: null, version, happened_at }],
});
