import { beforeEach, describe, expect, test } from '@jest/globals';
import { applyRules } from '../../src/core/consent/asking/rules.ts';
import { createBlockCheck, tellBlocked } from '../../src/core/consent/index.ts';
import { restartQueueing } from '../../src/core/notices/index.ts';
import { databases } from '../harness/databases.ts';
import { consentWorld, id } from './consent-world.ts';

const HOUR = 1 / 24;
const ASKED = ['ann: privacy_policy 1.0'];
const TOLD = ['ann: blocked by privacy_policy 1.0'];

describe('telling someone that they are blocked', () => {
  let db, world;
  const verdict = () => createBlockCheck(world.parts)(id('ann'));
  const refuse = () => tellBlocked(world.parts, id('ann'));
  const refuseAndDeliver = () => refuse().then(world.deliver);

  async function askAnHourAgo() {
    expect(await world.deliver()).toEqual(ASKED);
    world.passDays(HOUR);
  }

  beforeEach(async () => {
    world = await consentWorld((db = await databases[0].open()));
    Object.assign(world.config, { locate: String, synapse_module: { blocked_notice: { enabled: true } } });
    world.list('ann');
    await world.poll();
    await world.publish('1.0');
  });

  test('a refusal tells them once in 24 hours, also across midnight and from several replicas', async () => {
    await askAnHourAgo();
    world.passDays(20 * HOUR);
    await Promise.all([refuse(), refuse(), refuse()]);
    expect(await world.deliver()).toEqual(TOLD);
    world.passDays(23.9 * HOUR);
    expect(await verdict()).toMatchObject({ verdict: 'blocked', report: false });
    expect(await refuseAndDeliver()).toEqual([]);
    world.passDays(0.2 * HOUR);
    expect(await refuseAndDeliver()).toEqual(TOLD);
  });

  test('a verdict alone tells nobody', async () => {
    await askAnHourAgo();
    expect(await verdict()).toMatchObject({ verdict: 'blocked', report: true });
    expect(await world.deliver()).toEqual([]);
  });

  test('a consent notice that is about to go, or has just gone, is enough until a later refusal', async () => {
    expect(await refuseAndDeliver()).toEqual(ASKED);
    expect(await refuseAndDeliver()).toEqual([]);
    world.passDays(HOUR);
    expect(await refuseAndDeliver()).toEqual(TOLD);
  });

  test('a consent notice that queueing has yet to reach goes in its place', async () => {
    await db.query('DELETE FROM deliveries');
    await restartQueueing(db, 'consent');
    expect(await refuseAndDeliver()).toEqual(ASKED);
  });

  test('they are told although consent notices are turned off', async () => {
    await db.query('DELETE FROM deliveries');
    await applyRules(db, undefined, false);
    expect(await refuseAndDeliver()).toEqual(TOLD);
  });

  test('it names only the policies that block them', async () => {
    await world.publish('1', { policy_id: 'rules', deadline: new Date('2030-01-01') });
    await world.deliver();
    world.passDays(HOUR);
    expect(await refuseAndDeliver()).toEqual(TOLD);
  });

  test('it is not sent to someone who has agreed meanwhile', async () => {
    await askAnHourAgo();
    await refuse();
    world.list('ann', { agreed: '1.0' });
    expect(await world.deliver()).toEqual([]);
  });

  test('turned off, it is not sent, and the module is not asked to report', async () => {
    await askAnHourAgo();
    await refuse();
    world.config.synapse_module.blocked_notice.enabled = false;
    expect(await world.deliver()).toEqual([]);
    expect(await verdict()).toMatchObject({ verdict: 'blocked', report: false });
  });
});
