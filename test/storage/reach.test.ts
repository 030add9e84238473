import { beforeAll, describe, expect, test } from '@jest/globals';
import { readReachReport } from '../../src/api/reach.ts';
import { applyRules, listGroup, policyStatus, REACH_GROUPS } from '../../src/core/consent/index.ts';
import { checkReach } from '../../src/doctor/reach.ts';
import { Metrics } from '../../src/integrations/monitoring/metrics.ts';
import { databases } from '../harness/databases.ts';
import { consentWorld, id } from './consent-world.ts';

const POLICY = 'privacy_policy';

// What can be true of an account, as statements about the user $1. Each starts out invited, with the notice sent.
const room = (change) => `UPDATE rooms SET ${change} WHERE user_id = $1`;
const account = (change) => `UPDATE accounts SET ${change} WHERE user_id = $1`;
const unsent = (change) => `WITH gone AS (DELETE FROM asks WHERE user_id = $1)
  UPDATE deliveries SET room_id = NULL, finished_at = NULL, ${change} WHERE user_id = $1`;
const email = (version, state) => `INSERT INTO emails (user_id, policy_id, version, state)
  VALUES ($1, '${POLICY}', '${version}', '${state}')`;
const receipt = (offset) =>
  room(`read_up_to = (SELECT max(finished_at) FROM deliveries WHERE user_id = $1) + interval '${offset}'`);
const [JOINED, LEFT, READ] = [room(`membership = 'join'`), room(`membership = 'leave'`), receipt('0 s')];
const [IGNORES, EMAILED] = [account('ignores_notices = true'), email('2', 'sent')];
const REFUSED = unsent(`state = 'held', obstacle = 'invite_refused', obstructed_at = now()`);
const DORMANT = unsent(`state = 'held', reason_code = 'dormant'`);
const BY_SYNAPSE = `UPDATE deliveries SET state = 'skipped', reason_code = 'synapse_asked', room_id = NULL WHERE user_id = $1`;
const NEW_ROOM = [
  room('retired = true'),
  `INSERT INTO rooms (room_id, user_id, read_up_to) VALUES ('!new' || $1, $1, 'infinity')`,
];

const LINK_AGAIN = `WITH n AS (
    INSERT INTO notices (kind, round, policy_id, version, created_at)
    SELECT 'link_again', count(*), '${POLICY}', '2', now() FROM notices RETURNING id)
  INSERT INTO deliveries (notice_id, user_id, priority, turn, state, room_id, finished_at)
  SELECT id, user_id, 1, 1, 'sent', room_id, '2026-06-01Z' FROM n, rooms WHERE user_id = $1 AND NOT retired`;

const CASES = [
  ['queued', [unsent(`state = 'queued'`)], 'not_yet_sent', 'queued'],
  ['not queued yet', ['DELETE FROM deliveries WHERE user_id = $1'], 'not_yet_sent', 'queued'],
  ['dormant', [DORMANT], 'not_yet_sent', 'dormant'],
  ['dormant, with an old receipt', [READ, DORMANT], 'not_yet_sent', 'dormant'],
  ['paused', [unsent(`state = 'held', reason_code = 'notice_paused'`)], 'not_yet_sent', 'notice_paused'],
  ['refused', [REFUSED], 'unreachable', 'invite_refused'],
  ['refused, and emailed an older version', [REFUSED, email('1', 'sent')], 'unreachable', 'invite_refused'],
  [
    'refused, with an email of unknown fate',
    [REFUSED, email('2', 'sending')],
    'unreachable',
    'invite_refused',
  ],
  ['ignoring since it was sent', [JOINED, IGNORES], 'unreachable', 'ignored'],
  ['suspended outside the room', [account('suspended = true')], 'unreachable', 'suspended'],
  ['gone from the room', [LEFT], 'unreachable', 'left_room'],
  ['in a newer room', NEW_ROOM, 'unreachable', 'room_retired'],
  ['invited', [], 'invited', 'not_joined'],
  [
    'sent the link again in a newer room',
    [...NEW_ROOM, room('read_up_to = NULL'), LINK_AGAIN],
    'invited',
    'not_joined',
  ],
  ['sent the link again since their receipt', [JOINED, READ, LINK_AGAIN], 'invited', 'joined'],
  ['joined', [JOINED], 'invited', 'joined'],
  ['joined, with a receipt from before', [JOINED, receipt('-1 s')], 'invited', 'joined'],
  ['suspended in the room', [JOINED, account('suspended = true')], 'invited', 'joined'],
  ['asked by Synapse', [BY_SYNAPSE, JOINED, READ], 'invited', 'synapse_asked'],
  ['read', [JOINED, READ], 'read', null],
  ['read, and then gone and ignoring', [READ, LEFT, IGNORES], 'read', null],
  ['read and emailed', [READ, EMAILED], 'read', null],
  ['invited and emailed', [EMAILED], 'emailed', 'not_joined'],
  ['refused and emailed', [REFUSED, EMAILED], 'emailed', 'invite_refused'],
].map(([name, facts, group, reason]) => ({
  name,
  user: name.replace(/\W+/g, '_').toLowerCase(),
  facts,
  group,
  reason,
}));

const usersWhere = (fits) =>
  CASES.filter(fits)
    .map(({ user }) => id(user))
    .sort();

/** Sends what is queued, into one room for each user. */
async function deliver(db, world) {
  await world.deliver();
  await db.script(
    `INSERT INTO rooms (room_id, user_id, membership) SELECT '!' || user_id, user_id, 'invite' FROM accounts ON CONFLICT DO NOTHING;
     UPDATE deliveries SET room_id = '!' || user_id WHERE state = 'sent'`,
  );
}

describe.each(databases)('those who are behind, on $name', ({ open }) => {
  let db, world;
  const list = async (standing, reason) =>
    (await listGroup(db, POLICY, { standing, reason, from: '', limit: 100 }, world.now())).items;
  const listed = async (standing, reason) => (await list(standing, reason)).map(({ user_id }) => user_id);

  beforeAll(async () => {
    world = await consentWorld((db = await open()));
    for (const version of ['1', '2']) await world.publish(version);
    for (const { user } of CASES) world.list(user);
    world.list('agreed', { agreed: '2', ignores_notices: true });
    await world.poll();
    await deliver(db, world);
    for (const { user, facts } of CASES) for (const fact of facts) await db.query(fact, [id(user)]);
  });

  test.each(CASES)('someone who is $name counts as $group', async ({ user, group, reason }) => {
    expect(await list(group, reason ?? undefined)).toContainEqual(
      expect.objectContaining({ user_id: id(user), group, reason_code: reason }),
    );
  });

  test('each is in one group, and the counts, lists and metrics agree', async () => {
    const { behind, reach, reasons, counts } = await policyStatus(db, POLICY, world.now());
    const metrics = await new Metrics(db).render({ parts: { database: 'ok' }, tasks: [] });
    expect(behind).toBe(CASES.length);
    for (const group of REACH_GROUPS) {
      const users = usersWhere((each) => each.group === group);
      expect([reach[group], await listed(group)]).toEqual([users.length, users]);
      expect(metrics).toContain(
        `herald_behind_accounts{policy="${POLICY}",group="${group}"} ${users.length}\n`,
      );
    }
    for (const { group, reason_code, count } of reasons) {
      expect(count).toBe(usersWhere((each) => each.group === group && each.reason === reason_code).length);
      expect(metrics).toContain(`group="${group}",reason="${reason_code}"} ${count}\n`);
    }
    const untold = usersWhere(({ group }) => group === 'unreachable' || group === 'not_yet_sent');
    expect(await listed('not_yet_asked')).toEqual(untold);
    expect(counts).toMatchObject({
      accepted: 1,
      asked: behind - untold.length,
      not_yet_asked: untold.length,
    });
  });

  test('a reason also finds those who were emailed', async () => {
    expect(await listed('behind', 'invite_refused')).toEqual(
      usersWhere(({ reason }) => reason === 'invite_refused'),
    );
    expect(await listed('emailed', 'invite_refused')).toEqual([id('refused_and_emailed')]);
    await expect(list('accepted', 'ignored')).rejects.toThrow('Only those who are behind have a reason');
  });

  test('doctor warns of those not told, with the commonest reason and the command that lists them', async () => {
    expect(await checkReach(() => readReachReport(db, world.now()))).toMatchObject([
      {
        level: 'warning',
        message: expect.stringMatching(
          /7 of 24 behind cannot be reached.* for 3: the homeserver refuses the invite/,
        ),
        fix: expect.stringContaining(`herald policy status ${POLICY} --list unreachable`),
      },
      { level: 'warning', fix: expect.stringContaining('--list not-yet-sent') },
      { check: 'deliveries', level: 'ok' },
    ]);
  });
});

describe('with one user', () => {
  let db, world;
  async function start() {
    world = await consentWorld((db = await databases[0].open()));
    world.list('user');
    await world.poll();
    await world.publish('1');
  }
  const reachOn = async (policy) => {
    const { items } = await listGroup(db, policy, { standing: 'behind', from: '', limit: 1 }, world.now());
    return items[0].reason_code ?? items[0].group;
  };
  const both = async () => [await reachOn(POLICY), await reachOn('terms')];
  const doctor = () => checkReach(() => readReachReport(db, world.now()));

  test('one notice tells them of every policy in force, and of none that comes later', async () => {
    await start();
    await world.publish('1', { policy_id: 'terms' });
    await deliver(db, world);
    expect(await both()).toEqual(['not_joined', 'not_joined']);
    await db.query(READ, [id('user')]);
    expect(await both()).toEqual(['read', 'read']);
    await world.publish('2', { policy_id: 'terms' });
    expect(await both()).toEqual(['read', 'queued']);
    await deliver(db, world);
    expect(await both()).toEqual(['read', 'not_joined']);
  });

  test('doctor says ok only once they are told, and warns of a failed delivery for 30 days', async () => {
    await start();
    await applyRules(db, undefined, false);
    expect((await doctor())[0]).toMatchObject({
      level: 'warning',
      message: expect.stringContaining('turned off'),
    });
    await applyRules(db, undefined, true);
    await deliver(db, world);
    expect(await doctor()).toMatchObject([{ level: 'ok' }, { level: 'ok' }]);

    await db.query(
      `WITH n AS (INSERT INTO notices (kind, created_at) SELECT 'announcement', $2 FROM generate_series(1, 3) RETURNING id)
       INSERT INTO deliveries (notice_id, user_id, priority, turn, state, finished_at, reason_code, reason_detail)
       SELECT id, $1, 1, 1, 'failed', $2, 'other_error', CASE WHEN id = 4 THEN 'rare' ELSE 'refused' END FROM n`,
      [id('user'), world.now()],
    );
    expect((await doctor())[1]).toMatchObject({
      level: 'warning',
      message: expect.stringMatching(/^3 did not get through.* for 2: refused$/),
      fix: expect.stringContaining('herald notice show 3 --list failed'),
    });
    world.passDays(31);
    expect((await doctor())[1].level).toBe('ok');
  });
});
