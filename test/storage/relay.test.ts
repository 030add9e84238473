import { beforeAll, describe, expect, test } from '@jest/globals';
import { importAgreements, recordAgreements } from '../../src/core/ledger/ledger.ts';
import { dueRelays, finishTry, notePosted, queueSlice } from '../../src/integrations/relay/store.ts';
import { targetFor, whoMeets } from '../../src/integrations/relay/target.ts';
import { databases } from '../harness/databases.ts';
import { consentWorld, id } from './consent-world.ts';

describe.each(databases)('relays on $name', ({ open }) => {
  let db, world;
  const agreement = (name, version, method, happened_at?) => ({
    user_id: id(name),
    policy_id: 'privacy_policy',
    version,
    method,
    happened_at,
  });
  const agree = (name, version) =>
    recordAgreements(db, [agreement(name, version, 'consent_page')], world.now());
  const readBack = (name, version, at) =>
    importAgreements(db, [agreement(name, version, 'synapse_database', at)], world.now());
  const due = async (name) =>
    (await dueRelays(db, world.now(), 99)).find(({ user_id }) => user_id === id(name));

  beforeAll(async () => {
    db = await open();
    world = await consentWorld(db);
    await world.publish('1.0');
    await world.publish('1.1', { asks: false });
    await world.publish('2.0');
  });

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
    await agree(name, agreed);
    expect(await whoMeets(db, await targetFor(db, wanted), [id(name)])).toEqual(lifts ? [id(name)] : []);
  });

  test("an agreement made in Synapse is relayed only once Synapse's version is a minor one above it", async () => {
    world.list('early');
    await world.poll();
    await readBack('early', '1.0', world.now());
    await queueSlice(db, await targetFor(db, '1.0'), '', world.now());
    expect(await due('early')).toBeUndefined();
    await queueSlice(db, await targetFor(db, '1.1'), '', world.now());
    expect(await due('early')).toBeDefined();
  });

  test("what was posted is not read back as the user's act, but their own later agreement is", async () => {
    await agree('echo', '2.0');
    await notePosted(db, id('echo'), '1.0', 'infinity');
    const postedAt = world.now();
    expect(await readBack('echo', '1.0', postedAt)).toBe(0);
    await notePosted(db, id('echo'), '1.0', postedAt.toISOString());
    expect(await readBack('echo', '1.0', postedAt)).toBe(0);
    expect(await readBack('echo', '1.0', null)).toBe(0);
    expect(await readBack('echo', '1.0', world.now())).toBe(1);
  });

  test('an agreement made during a try keeps the relay open', async () => {
    await agree('quick', '1.0');
    const relay = await due('quick');
    await agree('quick', '2.0');
    await finishTry(db, relay, null, null);
    expect(await due('quick')).toBeDefined();
    await finishTry(db, await due('quick'), null, null);
    expect(await due('quick')).toBeUndefined();
  });
});
