import { beforeEach, describe, expect, test } from '@jest/globals';
import { ACTIONS, control, queuePersonalNotice, reportOn, sendTo } from '../../src/core/notices/index.ts';
import { readMigrations } from '../../src/db/migrate.ts';
import { HomeserverError } from '../../src/matrix/error.ts';
import { databases } from '../harness/databases.ts';
import { id } from './consent-world.ts';
import { reachWorld, refusal } from './reach-world.ts';

const NOTICE = 'privacy_policy 1';
const HOUR = 3600;

describe.each(databases)('a consent notice that meets an obstacle, on $name', ({ open }) => {
  let db, world, homeserver;
  beforeEach(async () => {
    await db?.close();
    world = await reachWorld((db = await open()));
    ({ homeserver } = world);
  });

  async function askWhileInvitesAreRefused(...names) {
    homeserver.faults.invite = refusal('M_INVITE_BLOCKED');
    for (const name of names) world.list(name);
    await world.poll();
    await world.publish('1');
    await world.dispatch();
  }

  const act = async (name) => {
    const [notice] = await db.query(`SELECT id FROM notices WHERE kind = 'consent'`);
    return reportOn(db, await control(world.parts, notice.id, ACTIONS[name], 'ops'));
  };

  test('is tried at growing intervals in one room, arrives once, and is followed by reminders only then', async () => {
    world.config.user_consent.reminders = { after: [10_000] };
    await askWhileInvitesAreRefused('ann');
    const [{ since }] = await db.query('SELECT since FROM unreachable_accounts');
    const tries = [];
    for (let second = 2; second <= 14; second += 2) {
      await world.after(2);
      if (homeserver.invites.splice(1).length > 0) tries.push(second);
    }
    await world.queueAll();
    expect(tries).toEqual([2, 6, 14]);
    expect(await act('retry')).toMatchObject({ unreachable: 1, counts: { queued: 1, failed: 0 } });
    expect(await db.query('SELECT * FROM unreachable_accounts')).toEqual([
      { user_id: id('ann'), reason: 'invite_refused', since },
    ]);
    await world.dispatch();

    homeserver.faults = {};
    await world.after(16);
    await world.queueAll();
    await world.after(2);
    expect([world.sent(), homeserver.roomsMade, await world.unreachable()]).toEqual([[NOTICE], 1, {}]);
  });

  test('goes at once when the room opens or another notice gets through, and holds none up', async () => {
    await askWhileInvitesAreRefused('invited', 'joined', 'told', 'other');
    homeserver.faults = {};
    await world.pushMembership('invited', 'invite');
    await world.pushMembership('joined', 'join');
    world.parts.kinds.hello = { decide: async (_notice, [account]) => [sendTo(account, { body: 'hello' })] };
    await queuePersonalNotice(db, { kind: 'hello', user_id: id('told'), until: new Date(9e12) }, world.now());
    await world.dispatch();
    expect(world.sent().sort()).toEqual(['hello', NOTICE, NOTICE, NOTICE]);
    expect(await world.unreachable()).toEqual({ other: 'invite_refused' });
  });

  test('is tried for a few users a round, first for one who is active, and for all after a restart', async () => {
    await askWhileInvitesAreRefused(...'abcdefgh');
    const triedAfter = async (seconds) => {
      homeserver.invites = [];
      await world.after(seconds);
      return homeserver.invites;
    };
    await world.change('h', { last_seen_at: world.now() });
    const first = await triedAfter(HOUR);
    expect([first.length, first.includes('h')]).toEqual([5, true]);
    expect(await triedAfter(1)).toHaveLength(3);
    expect(await triedAfter(1)).toHaveLength(0);
    world.task.startOver();
    expect([...(await triedAfter(1)), ...(await triedAfter(1))].sort()).toEqual([...'abcdefgh']);
  });

  test('stops when they agree or are deactivated, while it is paused, and when a newer one replaces it', async () => {
    await askWhileInvitesAreRefused('agrees', 'leaves', 'stays');
    await world.change('agrees', { agreed: '1' });
    await world.change('leaves', { deactivated: true });
    expect(await world.unreachable()).toEqual({ stays: 'invite_refused' });
    await world.dispatch();
    await act('pause');
    await world.after(HOUR);
    expect(await world.states()).toEqual(['agrees: accepted', 'leaves: deactivated', 'stays: notice_paused']);
    expect(homeserver.invites).toHaveLength(3);

    await act('resume');
    await world.dispatch();
    await world.publish('2');
    await world.dispatch();
    expect((await world.states()).slice(-2)).toEqual(['stays: superseded', 'stays: homeserver_error']);
  });

  test('that an earlier release left failed is taken up again, and found if it had reached the room', async () => {
    await askWhileInvitesAreRefused('refused');
    homeserver.faults = { afterSend: new HomeserverError('the homeserver did not answer') };
    await world.change('lost');
    await world.dispatch();
    await db.script(
      `UPDATE deliveries SET state = 'failed', obstacle = NULL, obstructed_at = NULL; DELETE FROM jobs`,
    );
    const { sql } = readMigrations().find((each) => each.sql.includes('are taken up again'));
    await db.script(sql.slice(0, sql.indexOf(';')));
    expect(await world.unreachable()).toEqual({ refused: 'invite_refused', lost: 'errors' });

    homeserver.faults = {};
    world.task.startOver();
    await world.after(1);
    expect([world.sent(), await world.states()]).toEqual([
      [NOTICE, NOTICE],
      ['lost: sent', 'refused: sent'],
    ]);
  });

  test('is not sent to someone who could not read it, until they can', async () => {
    const barriers = {
      suspended: { suspended: true },
      locked: { locked: true },
      ignored: { ignores_notices: true },
    };
    for (const [name, fields] of Object.entries(barriers)) await world.change(name, fields);
    await world.publish('1');
    await world.dispatch();
    const each = { suspended: 'suspended', locked: 'locked', ignored: 'ignored' };
    expect([world.sent(), await world.unreachable()]).toEqual([[], each]);

    for (const name of Object.keys(barriers)) await world.change(name);
    await world.dispatch();
    expect([world.sent(), await world.unreachable()]).toEqual([[NOTICE, NOTICE, NOTICE], {}]);

    // The same changes after it was sent matter only until it has been read.
    for (const [name, fields] of Object.entries(barriers)) await world.change(name, fields);
    expect(await world.unreachable()).toEqual(each);
    await world.pushMembership('suspended', 'join');
    await db.query('UPDATE rooms SET read_up_to = $2 WHERE user_id = $1', [id('ignored'), world.now()]);
    expect(await world.unreachable()).toEqual({ locked: 'locked' });
  });

  test('waits for a broken template to be mended, and for a suspension that only a refused join shows', async () => {
    const { links } = world.parts;
    links.linkFor = () => JSON.parse('{');
    await world.change('ann');
    await world.publish('1');
    await world.dispatch();
    expect(await world.unreachable()).toEqual({ ann: 'render_failed' });

    delete links.linkFor;
    let done = { tagged: true, joined: false, refusal: refusal('M_USER_SUSPENDED').message };
    world.parts.config.server_notices.auto_join = true;
    world.parts.means = {
      ableTo: async () => ({ countsAsActivity: async () => false, tagAndJoin: async () => done }),
    };
    await world.after(HOUR);
    await world.after(2 * HOUR);
    expect([world.sent(), await world.unreachable()]).toEqual([[], { ann: 'suspended' }]);
    done = { tagged: true, joined: true };
    await world.after(4 * HOUR);
    expect(world.sent()).toEqual([NOTICE]);
  });
});
