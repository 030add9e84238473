import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { accountRoutes } from '../../src/api/accounts.ts';
import { consentRoutes } from '../../src/api/consent.ts';
import { countByPolicy, readRequirements, STATUS_GROUPS } from '../../src/core/consent/index.ts';
import { applyRules } from '../../src/core/consent/asking/rules.ts';
import { countAudience } from '../../src/core/notices/audience.ts';
import { mountAdminApi } from '../../src/http/admin-api.ts';
import { createListener } from '../../src/http/listener.ts';
import { compileValidator } from '../../src/http/validation.ts';
import { moduleRoutes } from '../../src/integrations/module/routes.ts';
import { mountTermsApi } from '../../src/integrations/terms/routes.ts';
import { issueToken } from '../../src/integrations/terms/tokens.ts';
import { consentPage } from '../../src/web/consent/routes.ts';
import { readAcceptance } from '../../src/web/console/overview/acceptance.ts';
import { peoplePages } from '../../src/web/console/people/routes.ts';
import { configWith } from '../fixtures/policy-folder.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { consentWorld, id } from './consent-world.ts';

const DEADLINE = new Date('2026-02-01T00:00:00Z');
const [BEFORE, AT, AFTER] = [-1, 0, 1].map((ms) => new Date(+DEADLINE + ms));
const [MARCH, APRIL] = [new Date('2026-03-01T00:00:00Z'), new Date('2026-04-01T00:00:00Z')];

/** What each server has published, in order. */
const SERVERS = {
  'a deadline': [
    ['terms', '1.0'],
    ['terms', '2.0', { deadline: DEADLINE }],
    ['terms', '2.1', { asks: false }],
    ['terms', '3.0', { scheduled_for: new Date('2030-01-01') }],
  ],
  'three deadlines': [
    ['terms', '1.0', { deadline: DEADLINE }],
    ['terms', '2.0', { deadline: MARCH }],
    ['terms', '2.1', { asks: false }],
    ['terms', '3.0', { deadline: APRIL }],
  ],
  'two policies': [
    ['rules', '1.0'],
    ['terms', '2.0', { deadline: DEADLINE }],
  ],
  'no policy': [],
};

const [T, R, BOTH] = [['terms'], ['rules'], ['rules', 'terms']];

// prettier-ignore
const CASES = [
  // Server, case, account, time; then the policies on which it is behind, overdue and blocked; then the
  // deadline of the terms that it is shown, if that is not DEADLINE.
  ['a deadline', 'just before the deadline', { terms: '1.0' }, BEFORE, T, [], []],
  ['a deadline', 'never accepted the version that had no deadline', {}, BEFORE, T, [], T, null],
  ['a deadline', 'accepted an unpublished version between the two', { terms: '1.5' }, BEFORE, T, [], []],
  ['a deadline', 'exactly at the deadline', { terms: '1.0' }, AT, T, T, T],
  ['a deadline', 'just after the deadline', {}, AFTER, T, T, T],
  ['a deadline', 'accepted an older version', { terms: '1.0' }, AFTER, T, T, T],
  ['a deadline', 'accepted the required version but not the minor one', { terms: '2.0' }, AFTER, [], [], []],
  ['a deadline', 'accepted only the minor version', { terms: '2.1' }, AFTER, [], [], []],
  ['a deadline', 'accepted a higher unpublished version', { terms: '2.5' }, AFTER, [], [], []],
  ['a deadline', 'accepted a lower unpublished version', { terms: '1.5' }, AFTER, T, T, T],
  ['a deadline', 'accepted a version numbered otherwise', { terms: '2018-05-25' }, AFTER, T, T, T],
  ['a deadline', 'withdrew before the deadline', { terms: '2.0', withdrew: true }, BEFORE, T, [], T, null],
  ['a deadline', 'withdrew, and the deadline has come', { terms: '2.0', withdrew: true }, AT, T, T, T],
  ['a deadline', 'exempt by name', { exempt: true, byName: true }, AFTER, [], [], []],
  ['a deadline', 'a bot', { exempt: true, kind: 'bot' }, AFTER, [], [], []],
  ['a deadline', 'a guest, where guests are not asked', { exempt: true, kind: 'guest' }, AFTER, [], [], []],
  ['a deadline', 'deactivated', { exempt: true, deactivated: true }, AFTER, [], [], []],
  ['a deadline', 'new, before the deadline', { unpolled: true }, BEFORE, T, [], T, null],
  ['a deadline', 'new, after the deadline', { unpolled: true }, AFTER, T, T, T],
  ['three deadlines', 'accepted none, and the first deadline is still to come', {}, BEFORE, T, [], []],
  ['three deadlines', 'accepted none, and the first deadline has come', {}, AT, T, T, T],
  ['three deadlines', 'accepted the first, and has until the second deadline', { terms: '1.0' }, AT, T, [], [], MARCH],
  ['three deadlines', 'accepted the first, and the second deadline has come', { terms: '1.0' }, MARCH, T, T, T, MARCH],
  ['three deadlines', 'accepted only the minor version of the second', { terms: '2.1' }, MARCH, T, [], [], APRIL],
  ['three deadlines', 'accepted an unpublished version above the second', { terms: '2.5' }, MARCH, T, [], [], APRIL],
  ['three deadlines', 'accepted only the third', { terms: '3.0' }, APRIL, [], [], []],
  ['three deadlines', 'withdrew from the second', { terms: '2.0', withdrew: true }, AT, T, T, T],
  ['two policies', 'behind on the one with no deadline', { terms: '2.0' }, AFTER, R, [], R],
  ['two policies', 'behind on the one with time left', { rules: '1.0' }, BEFORE, T, [], []],
  ['two policies', 'behind on both, before the deadline', {}, BEFORE, BOTH, [], R],
  ['two policies', 'behind on both, at the deadline', {}, AT, BOTH, T, BOTH],
  ['two policies', 'accepted both', { rules: '1.0', terms: '2.0' }, AFTER, [], [], []],
  ['two policies', 'a guest, where guests are asked', { kind: 'guest' }, BEFORE, BOTH, [], R],
  ['no policy', 'nothing is required', {}, AFTER, [], [], []],
].map(([server, title, account, time, behind, overdue, blocked, shown = DEADLINE], index) => {
  const name = `${account.byName ? 'exempt' : 'user'}${index}`;
  return { server, title, name, account, time, behind, overdue, blocked, shown };
});

/** Every route that says where an account stands, on one listener. The console's pages reply with their values. */
function listenerFor(db, world, clock) {
  const { mirror, ledger, links } = world;
  const config = { ...configWith({}), user_consent: undefined };
  const names = { serverName: 'example.org', noticesUserId: id('notices') };
  const parts = { ...names, db, config, clock, mirror, ledger, links, log: silentLog };
  const listener = createListener(silentLog, { forceCloseConnections: true });
  listener.setValidatorCompiler(compileValidator);
  listener.register(moduleRoutes(parts, 'token'));
  listener.register(consentPage({ ...parts, findAccount: async () => false }));
  listener.register(async (scope) => peoplePages(scope, parts, { send: (_reply, _page, values) => values }));
  mountTermsApi(listener, parts);
  mountAdminApi(listener, { ...parts, tokens: [{ name: 'ops', role: 'admin', token: 'token' }] }, (api) => {
    accountRoutes(api, parts);
    consentRoutes(api, parts);
  });
  return listener;
}

describe.each(databases)('who is behind, overdue or blocked on $name', ({ open }) => {
  describe.each(Object.keys(SERVERS))('with %s', (server) => {
    const cases = CASES.filter((each) => each.server === server);
    const sent = [];
    let db, world, listener, now;

    function list({ name, account: { terms, rules, kind = 'user', deactivated = false } }) {
      const agreements = Object.entries({ terms, rules })
        .filter(([, version]) => version)
        .map(([policy_id, version]) => ({ policy_id, version, happened_at: null }));
      world.list(name, { kind, deactivated, agreements });
    }

    beforeAll(async () => {
      world = await consentWorld((db = await open()));
      const rules = {
        exempt_users: [id('exempt*')],
        send_server_notice_to_guests: server === 'two policies',
      };
      await applyRules(db, rules, true);
      cases.filter(({ account }) => !account.unpolled).forEach(list);
      await world.poll();
      for (const [policy_id, version, options] of SERVERS[server])
        await world.publish(version, { policy_id, ...options });
      const withdrawals = cases
        .filter(({ account }) => account.withdrew)
        .map(({ name }) => ({ user_id: id(name), policy_id: 'terms', action: 'withdraw', version: '2.0' }));
      await world.ledger.add(db, { kind: 'request', method: 'admin', now: world.now() }, withdrawals);
      listener = listenerFor(db, world, () => now);
      await listener.listen({ host: '127.0.0.1', port: 0 });
    });
    afterAll(() => listener.close());

    const get = (path, token = 'token') =>
      fetch(listener.listeningOrigin + path, { headers: { authorization: `Bearer ${token}` } });
    const read = async (path) => (await get(path)).json();
    const admin = (path) => read(`/_herald/admin/v1${path}`);
    const policiesIn = (versions) => versions.map(({ policy_id }) => policy_id);

    test.each(cases)('$title', async (each) => {
      const { name, account, behind, overdue, blocked, shown } = each;
      const userId = id(name);
      now = each.time;
      list(each);

      // The module comes first, since it is the first to hear of a new account.
      const { verdict } = await read(`/_herald/module/v1/verdict?user_id=${userId}`);
      expect(verdict).toBe(blocked.length > 0 ? 'blocked' : 'allowed');

      const terms = await get('/_herald/terms/v1/auth', await issueToken(db, userId, now));
      expect(terms.status).toBe(account.deactivated ? 401 : blocked.length > 0 ? 403 : 200);
      if (blocked.length > 0)
        expect((await terms.json()).error).toBe(`To continue, accept: ${blocked.join(', ')}.`);

      sent.push(...(await world.deliver()));
      const notices = sent.filter((notice) => notice.startsWith(`${name}:`));
      expect(notices.map((notice) => notice.match(/rules|terms/g))).toEqual(
        behind.length > 0 ? [behind] : [],
      );

      // An exempt account is shown the documents and may agree, but has no deadline.
      const page = await (await get(world.links.linkFor(userId).replace('https://example.org', ''))).text();
      if (!account.exempt) expect(page.includes('<form')).toBe(behind.length > 0);
      expect(page.includes('class="deadline bad"')).toBe(overdue.length > 0);
      expect(page.includes('class="deadline warning"')).toBe(
        behind.includes('terms') && !blocked.includes('terms'),
      );

      const record = await admin(`/accounts/${name}/consent`);
      expect([record.exempt, policiesIn(record.outstanding)]).toEqual([account.exempt ?? false, behind]);

      const { outstanding } = (await read(`/people/${name}`)).person;
      expect(policiesIn(outstanding)).toEqual(behind);
      expect(policiesIn(outstanding.filter((version) => version.overdue))).toEqual(overdue);
      const deadlines = outstanding
        .filter(({ policy_id }) => policy_id === 'terms')
        .map(({ deadline }) => deadline);
      expect(deadlines).toEqual(behind.includes('terms') ? [shown?.toISOString() ?? null] : []);

      for (const required of await readRequirements(db)) {
        const { policy_id } = required;
        const isBehind = behind.includes(policy_id);
        const members = async (path) => (await admin(path)).items.map(({ user_id }) => user_id);

        const { counts } = await admin(`/policies/${policy_id}/status`);
        const groups = [];
        for (const group of STATUS_GROUPS) {
          const userIds = await members(`/policies/${policy_id}/accounts?standing=${group}`);
          expect([group, counts[group]]).toEqual([group, userIds.length]);
          if (userIds.includes(userId)) groups.push(group);
        }
        const group = account.exempt ? 'exempt' : isBehind ? 'asked' : 'accepted';
        expect(groups).toEqual(overdue.includes(policy_id) ? [group, 'overdue'] : [group]);

        const lists = {
          behind: await members(`/accounts?behind=${policy_id}`),
          accepted: await members(`/accounts?accepted=${policy_id}`),
        };
        expect([lists.behind.includes(userId), lists.accepted.includes(userId)]).toEqual([
          isBehind,
          group === 'accepted',
        ]);

        // The metrics, the console's chart and an announcement's audience count the same accounts.
        const totals = { behind: lists.behind.length, accepted: lists.accepted.length };
        expect(totals).toEqual({ behind: counts.asked + counts.not_yet_asked, accepted: counts.accepted });
        expect(await countByPolicy(db)).toContainEqual(expect.objectContaining({ policy_id, ...totals }));
        expect(await readAcceptance(db, required, now)).toMatchObject(totals);
        const audience = { users: [userId], pattern: null, active_since: null, behind: policy_id };
        expect((await countAudience(db, audience)).recipients).toBe(Number(isBehind));
      }
    });
  });
});
