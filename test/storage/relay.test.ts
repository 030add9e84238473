import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { afterAll, afterEach, beforeAll, describe, expect, test } from '@jest/globals';
import { createWriters } from '../../src/app/reactions.ts';
import { readWatchState } from '../../src/core/accounts/index.ts';
import { ConsentLinks } from '../../src/core/consent/index.ts';
import { agree, entriesOf, importConsent } from '../../src/core/ledger/index.ts';
import { versionKey } from '../../src/core/policies/index.ts';
import { migrate, readMigrations } from '../../src/db/migrate.ts';
import { connectDatabase } from '../../src/db/open.ts';
import { notePosts } from '../../src/integrations/relay/posts.ts';
import { relayQueue, resetRelay, sweepSlice } from '../../src/integrations/relay/queue.ts';
import { relayTask } from '../../src/integrations/relay/relay.ts';
import { readTakeoverStatus } from '../../src/integrations/relay/status.ts';
import { targetFor, whoMeets } from '../../src/integrations/relay/target.ts';
import { acceptedTermsTask } from '../../src/integrations/terms/account-data.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { id } from './consent-world.ts';
import { holding, POLICY, writersWorld } from './writers-world.ts';

async function publishedWorld(db) {
  const world = await writersWorld(db);
  await world.publish('1.0');
  await world.publish('1.1', { asks: false });
  await world.publish('2.0');
  return world;
}

describe.each(databases)('what is relayed, on $name', ({ open }) => {
  let db, world;
  beforeAll(async () => {
    world = await publishedWorld((db = await open()));
  });
  const isQueued = async (name) => (await world.queuesOf(name)).includes('relay');
  async function sweep(version) {
    while (await sweepSlice(db, await targetFor(db, version), world.now()));
  }

  test.each([
    ['1.0', '1.1', true],
    ['1.1', '1.0', true],
    ['2.0', '1.0', true],
    ['1.1', '2.0', false],
    ['2.0', '3.0', false],
    ['1.0', '0.9', true],
    ['0.9', '1.1', false],
    ['2.1', '2.0', true],
    ['2018-05-25', '2.0', false],
    ['2.0', '2018-05-25', true],
    ['2018-05-25', '2018-05-25', true],
    ['25.05.2018', '25.05.2018', true],
    ['25.05.2018', '01.01.2024', false],
  ])('an agreement to %s, with Synapse at %s, lifts the block: %s', async (agreed, wanted, lifts) => {
    const name = `${agreed}-${wanted}`;
    await world.store(name, holding(agreed));
    expect(await whoMeets(db, await targetFor(db, wanted), [id(name)])).toEqual(lifts ? [id(name)] : []);
  });

  test("an agreement made in Synapse is relayed only once Synapse's version is a minor one above it", async () => {
    await world.store('early', holding('1.0', world.now()));
    await sweep('1.0');
    expect(await isQueued('early')).toBe(false);
    await sweep('1.1');
    expect(await isQueued('early')).toBe(true);
  });

  test('agreements made while the relay was off are queued when it is turned on, those of unknown accounts too', async () => {
    await sweep('2.0');
    await resetRelay(db);
    expect((await readTakeoverStatus(db, world.now())).relays.waiting).toBe(0);
    const off = { ...world.parts, ...createWriters({ ...world.parts, config: {} }) };
    await world.store('meanwhile', holding('2.0', world.now()));
    await world.store('meanwhile', holding('1.0', world.now()));
    await agree(off, {
      userId: id('meanwhile'),
      documents: [{ policy_id: POLICY, version: '2.0', sha256: 'shown' }],
      method: 'consent_page',
    });
    const file = { name: 'in.csv', bytes: Buffer.from('user,version\nunknown,2.0') };
    await importConsent(off, file, { actor: 'ops', allow_unknown: true });
    expect([await isQueued('meanwhile'), await isQueued('unknown')]).toEqual([false, false]);
    await sweep('2.0');
    expect([await isQueued('meanwhile'), await isQueued('unknown')]).toEqual([true, true]);
  });

  test("what was posted is not read back as the user's act, but their own later agreement is", async () => {
    let reads = 0;
    async function readBack(at) {
      await world.store('echo', { ...holding('1.0', at), display_name: `read ${++reads}` });
      return (await entriesOf(db, id('echo'))).length;
    }
    await notePosts(db, id('echo'), { posted: { '1.0': 'infinity' } });
    const postedAt = world.now();
    expect(await readBack(postedAt)).toBe(0);
    await notePosts(db, id('echo'), { posted: { '1.0': postedAt.toISOString() } });
    expect(await readBack(postedAt)).toBe(0);
    expect(await readBack(null)).toBe(0);
    expect(await readBack(world.now())).toBe(1);
  });

  test('an agreement made during a try keeps the relay open', async () => {
    await db.query('DELETE FROM jobs');
    await world.store('quick');
    await world.agree('quick', '1.0');
    await relayQueue.work(world.parts, async () => void (await world.agree('quick', '2.0')));
    expect(await isQueued('quick')).toBe(true);
    await relayQueue.work(world.parts, async () => {});
    expect(await isQueued('quick')).toBe(false);
  });
});

// The end-to-end tests use a real Synapse. This one can be told to fail.
describe('the relay, when Synapse fails', () => {
  let db, world, fault, url;
  const server = createServer((request, reply) => void serve(request, reply));
  async function serve(request, reply) {
    const form = new URLSearchParams(await text(request));
    const send = (status, body = '') => void reply.writeHead(status).end(body);
    if (fault === 'down') return send(502);
    if (request.url.includes('m.login.terms')) return send(200, '"/_matrix/consent?v=1.0"');
    if (request.method === 'GET') return send(404, '<title>Error 404</title><p>Unknown user</p>');
    if (fault === 'refusing') return send(500);
    if (/\P{ASCII}/u.test(form.get('u'))) return send(400);
    if (fault !== 'forgetting') world.list(form.get('u'), holding(form.get('v'), world.now()));
    send(200);
  }
  beforeAll(async () => {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    url = `http://127.0.0.1:${server.address().port}`;
  });
  afterEach(() => db.close());
  afterAll(() => server.close().closeAllConnections());

  /** Returns a function that runs the task for a while, and returns its last round's error. */
  function relaying() {
    fault = undefined;
    const links = new ConsentLinks('https://example.org/', 'secret', 'example.org');
    const task = relayTask({ ...world.parts, links, homeserver: {}, config: { homeserver: { url } } });
    return async (days = 1) => {
      let error;
      for (let round = 0; round < 8; round++) {
        world.passDays(days / 8);
        error = await task.run().then(
          () => undefined,
          ({ message }) => message,
        );
      }
      return error;
    };
  }
  async function begin(name) {
    world = await publishedWorld((db = await databases[0].open()));
    await world.store(name);
    await world.agree(name, '1.0');
    return relaying();
  }
  const relays = async () => (await readTakeoverStatus(db, world.now())).relays;
  const heldFor = (name) => world.listed.get(id(name)).agreements.map(({ version }) => version);

  test.each([
    ['down', 'consent version'],
    ['refusing', '500'],
    ['forgetting', 'records nothing'],
  ])('the task fails while Synapse is %s, and the agreement arrives afterwards', async (how, message) => {
    const run = await begin('ann');
    fault = how;
    expect(await run()).toContain(message);
    // Also in the rounds between two tries.
    expect(await run(0)).toContain(message);
    expect(await relays()).toMatchObject({ waiting: 1, stuck: 1 });
    fault = undefined;
    expect(await run()).toBeUndefined();
    expect([heldFor('ann'), await relays()]).toEqual([['1.0'], { waiting: 0, stuck: 0, problem: null }]);
    expect(await entriesOf(db, id('ann'))).toMatchObject([{ method: 'consent_page' }]);
  });

  test('an id that Synapse cannot take is named, and does not fail the task', async () => {
    const run = await begin('zoë');
    expect(await run()).toBeUndefined();
    expect(await relays()).toEqual({ waiting: 1, stuck: 1, problem: expect.stringContaining('zoë') });
  });

  test('a newer version in Synapse is left alone, and reported until it is gone', async () => {
    const run = await begin('ann');
    world.list('ann', holding('2.0', world.now()));
    await run();
    const problem = `Synapse asks for 1.0, but holds a newer version for ${id('ann')}`;
    expect([heldFor('ann'), await relays()]).toEqual([['2.0'], { waiting: 0, stuck: 1, problem }]);
    world.list('ann');
    await world.agree('ann', '1.1');
    await run();
    expect([heldFor('ann'), await relays()]).toEqual([['1.0'], { waiting: 0, stuck: 0, problem: null }]);
  });

  test('what the first release left unfinished is finished after the upgrade', async () => {
    db = await connectDatabase(await databases[0].emptyLocation(), silentLog);
    await migrate(db, readMigrations().slice(0, 12));
    // Agreements from the page, of which only ann's is still queued. The relay has given up on bob, and has yet to reach dee.
    await db.script(`
      INSERT INTO settings VALUES ('terms.account_data', 'true'),
        ('accounts.watch', '{"source": "sql", "cursor": "${id('bob')}"}'),
        ('relay', jsonb_build_object('target', '["1.0","1.0"]', 'cursor', '${id('cy')}', 'problem', 'down'));
      INSERT INTO policy_versions (policy_id, version, version_key, name, default_language, sha256, published_at)
        VALUES ('${POLICY}', '1.0', '${versionKey('1.0')}', '', 'en', '', '2025-01-01');
      INSERT INTO documents (policy_id, version, language, title, format, source, sha256)
        VALUES ('${POLICY}', '1.0', 'en', '', 'markdown', '', '');
      INSERT INTO accounts (user_id) SELECT '@' || name || ':example.org' FROM unnest('{ann,bob,cy,dee}'::text[]) name;
      INSERT INTO ledger (user_id, policy_id, action, version, version_key, method, happened_at, recorded_at)
        SELECT user_id, '${POLICY}', 'accept', '1.0', '${versionKey('1.0')}', 'consent_page', '2025-01-02', '2025-01-02' FROM accounts;
      UPDATE relays SET due_at = NULL WHERE user_id <> '${id('ann')}';
      UPDATE relays SET problem = 'holds a newer version' WHERE user_id = '${id('bob')}';
      UPDATE relays SET posted = '{"0.9": "2025-01-03T00:00:00.000Z"}' WHERE user_id = '${id('cy')}';
      DELETE FROM accepted_terms_updates WHERE user_id <> '${id('ann')}'`);
    await migrate(db);
    expect(await readWatchState(db, 'sql')).toEqual({ source: 'sql', after: id('bob') });
    world = await writersWorld(db);
    const names = ['ann', 'bob', 'cy', 'dee'];
    for (const name of names) world.list(name);
    await db.query(`UPDATE jobs SET run_at = least(run_at, $1)`, [world.now()]);
    await relaying()();
    expect(names.map(heldFor)).toEqual([['1.0'], ['1.0'], [], ['1.0']]);
    await world.store('cy', holding('0.9'));
    expect(await entriesOf(db, id('cy'))).toHaveLength(1);

    const written = [];
    const onBehalf = {
      countsAsActivity: () => false,
      acceptedTerms: () => ({}),
      setAcceptedTerms: (...call) => written.push(call),
    };
    await acceptedTermsTask({ ...world.parts, means: { ableTo: () => onBehalf } }).run();
    expect(written).toEqual([[id('ann'), { accepted: [`https://example.org/policies/${POLICY}/1.0/en`] }]]);
    expect(await db.query('SELECT FROM jobs')).toEqual([]);
  });
});
