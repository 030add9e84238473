import { createWriters } from '../../src/app/reactions.ts';
import { bareAccount } from '../../src/core/accounts/source.ts';
import {
  consentKinds,
  followUp,
  queueNotices,
  recordRequests,
} from '../../src/core/consent/ask-for-consent.ts';
import { applyRules } from '../../src/core/consent/asking/rules.ts';
import { blockedKind } from '../../src/core/consent/blocked-notice.ts';
import { ConsentLinks } from '../../src/core/consent/links.ts';
import { claim, record } from '../../src/core/delivery/outbox.ts';
import { createPlanner } from '../../src/core/notices/planner.ts';
import { documentHash } from '../../src/core/policies/versions/draft.ts';
import { publishVersion } from '../fixtures/publish-version.ts';

export const id = (name) => `@${name}:example.org`;
const STATES = { send: 'sent', skip: 'skipped', hold: 'held', wait: 'waiting', fail: 'failed' };

/** The path from an account source to the decision to send, with the test as clock and courier. */
export async function consentWorld(db) {
  let time = Date.UTC(2026, 0, 1);
  const now = () => new Date(++time);
  const listed = new Map();
  const source = {
    name: 'sql',
    lists: true,
    lookUp: async (ids) => ids.flatMap((each) => listed.get(each) ?? []),
  };
  const links = new ConsentLinks('https://example.org/', 'secret', 'example.org');
  const say = (prefix) => (_account, subjects) => ({
    body: prefix + subjects.map((each) => `${each.name} ${each.version}`).join(', '),
  });
  const consentContent = {
    notice: say(''),
    reminder: say('reminder of '),
    blocked: say('blocked by '),
    thanks: say('thanks for '),
  };
  const config = { user_consent: {} };
  const shared = { db, config, source, links, consentContent, clock: now };
  const kinds = { ...consentKinds(shared), blocked: blockedKind(shared) };
  const names = { serverName: 'example.org', noticesUserId: id('notices') };
  const { ledger, mirror } = createWriters({ ...names, db, config, source, kinds, clock: now, wake() {} });
  const planner = createPlanner({ db, mirror, kinds, clock: now });
  await applyRules(db, undefined, true);

  /** Changes the source without Herald having polled it. */
  function list(name, { agreed, ...fields } = {}) {
    const agreements = agreed ? [{ policy_id: null, version: agreed, happened_at: null }] : [];
    listed.set(id(name), { ...bareAccount(id(name)), agreements, ...fields });
  }

  async function queueAll() {
    const parts = { db, config, kinds, clock: now };
    while ((await queueNotices(parts)) || (await followUp(parts)));
  }

  return {
    now,
    config,
    parts: { ...shared, kinds, mirror, wake() {} },
    ledger,
    links,
    mirror,
    passDays: (days) => (time += days * 86_400_000),
    source,
    listed,
    list,
    queueAll,
    poll: () => mirror.store([...listed.values()]),
    async publish(version, { policy_id = 'privacy_policy', ...options } = {}) {
      const text = `${policy_id} ${version}`;
      const document = {
        language: 'en',
        title: text,
        format: 'markdown',
        source: text,
        includes: {},
        sha256: documentHash(text),
      };
      await publishVersion(
        db,
        {
          policy_id,
          version,
          name: policy_id,
          default_language: 'en',
          asks: true,
          documents: [document],
          ...options,
        },
        now(),
      );
      await queueAll();
    },
    /** Empties the queue, and returns what would have been sent. */
    async deliver() {
      const sent = [];
      for (let batch; (batch = await claim(db, 1000)).length > 0;) {
        const decisions = (await planner(batch)).map(({ decision }) => decision);
        const outcomes = batch.map((delivery, index) => {
          const { action, reason, detail, content } = decisions[index];
          if (action === 'send') sent.push(`${delivery.user_id.slice(1, -12)}: ${content.body}`);
          return { ...delivery, state: STATES[action], reason, detail, finished_at: now() };
        });
        await record(db, outcomes);
        await recordRequests(
          db,
          outcomes.map((outcome) => outcome.id),
        );
      }
      return sent;
    },
  };
}
