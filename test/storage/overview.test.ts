import { describe, expect, test } from '@jest/globals';
import { listAccounts } from '../../src/core/consent/account-list.ts';
import { readRequirements } from '../../src/core/consent/behind.ts';
import { policyStatus } from '../../src/core/consent/status.ts';
import { readAcceptance } from '../../src/web/console/overview/acceptance.ts';
import { readDeliveries } from '../../src/web/console/overview/deliveries.ts';
import { databases } from '../harness/databases.ts';
import { consentWorld, id } from './consent-world.ts';

const DAY = 86_400_000;
const policy_id = 'privacy_policy';

async function found(db, query) {
  const { items } = await listAccounts(db, { limit: 100, ...query });
  return items.map(({ user_id }) => user_id.slice(1, -12));
}

describe.each(databases)("the console's figures on $name", ({ open }) => {
  test("acceptance rises with agreements, falls with withdrawals, and ends at the policy's status", async () => {
    const db = await open();
    const world = await consentWorld(db);
    for (const name of ['early', 'twice', 'left', 'back', 'old', 'ahead', 'never']) world.list(name);
    world.list('bot', { kind: 'bot' });
    world.list('gone', { deactivated: true });
    await world.poll();
    for (const version of ['1', '2']) await world.publish(version);
    await world.publish('2.1', { asks: false });
    const [required] = await readRequirements(db);
    const day = (days) => +required.published_at + days * DAY;
    const now = new Date(day(120));
    const entries = [
      ['early', 'accept', '2', -5],
      ['twice', 'accept', '2', 9.5],
      ['twice', 'accept', '2.1', 19.5],
      ['left', 'withdraw', '2', 39.5],
      ['left', 'accept', '2', 29.5],
      ['back', 'accept', '2', 49.5],
      ['back', 'withdraw', '2', 59.5],
      ['back', 'accept', '2.1', 69.5],
      ['old', 'accept', '1', 5],
      ['old', 'withdraw', '1', 6],
      ['ahead', 'accept', '3', 120.001],
      ['bot', 'accept', '2', 1],
      ['gone', 'accept', '2', 1],
    ].map(([name, action, version, days]) => {
      return { user_id: id(name), policy_id, action, version, first: day(days), last: day(days) };
    });
    await world.ledger.add(db, { kind: 'request', method: 'admin', actor: 'ops', now }, entries);

    const { history, accepted, behind } = await readAcceptance(db, required, now);
    expect(history.filter((_, step) => step % 10 === 0)).toEqual([1, 2, 2, 3, 2, 3, 2, 3, 3, 3, 3, 3, 4]);
    const { counts } = await policyStatus(db, policy_id, now);
    expect([accepted, behind]).toEqual([counts.accepted, counts.asked + counts.not_yet_asked]);
    expect(await found(db, { behind: policy_id })).toEqual(['left', 'never', 'old']);
    expect(await found(db, { accepted: policy_id })).toEqual(['ahead', 'back', 'early', 'twice']);
    await expect(found(db, { behind: 'other' })).rejects.toThrow('No policy "other"');

    const finish = (name, state, secondsAgo, reason = null) =>
      db.query(
        `UPDATE deliveries SET state = $2, finished_at = $3, reason_detail = $4,
           reason_code = CASE WHEN $4::text IS NOT NULL THEN 'other_error' END
         WHERE user_id = $1 AND notice_id = (SELECT max(id) FROM notices)`,
        [id(name), state, new Date(+now - secondsAgo * 1000), reason],
      );
    await finish('early', 'sent', 20);
    await finish('twice', 'sent', 10);
    await finish('left', 'failed', 0, 'refused');
    await finish('back', 'failed', 31 * 86_400, 'long ago');
    const { running, setbacks } = await readDeliveries({ db, clock: () => now });
    const title = 'Request to accept privacy_policy 2';
    expect(running[0]).toMatchObject({
      title,
      report: { recipients: 7, counts: { sent: 2, failed: 2 } },
      left: '20 s',
    });
    expect(setbacks).toMatchObject([{ title, state: 'failed', reason: 'refused', count: 1 }]);
  });

  test('a search takes every character literally, in any case, and passes over the server name', async () => {
    const db = await open();
    const world = await consentWorld(db);
    const marks = [...'%_\\.*+?()[]{}|^$'];
    world.list('plain', { display_name: 'Ärger Ωμέγα' });
    world.list('marks', { display_name: marks.join('') });
    await world.poll();
    for (const search of [...marks, marks.join('')]) expect(await found(db, { search })).toEqual(['marks']);
    for (const search of ['äRGER', 'ωΜΈ', 'LAI', '@plain:example.org'])
      expect(await found(db, { search })).toEqual(['plain']);
    expect(await found(db, { search: 'example' })).toEqual([]);
  });
});
