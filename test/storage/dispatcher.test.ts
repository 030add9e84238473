import { afterEach, beforeAll, beforeEach, describe, expect, jest, test } from '@jest/globals';
import { bringForward, Dispatcher, failureLabel, PRIORITY } from '../../src/core/delivery/index.ts';
import { NoticeRooms } from '../../src/core/rooms/index.ts';
import { Runner } from '../../src/jobs/runner.ts';
import { Connection } from '../../src/matrix/connection.ts';
import { Homeserver } from '../../src/matrix/homeserver.ts';
import { Pace } from '../../src/matrix/pace.ts';
import { databases, silentLog as log } from '../harness/databases.ts';
import { waitFor } from '../harness/wait-for.ts';
import { startFaultyHomeserver } from './faulty-homeserver.ts';
import { id, noticeWorld } from './notice-world.ts';

// In the order in which a notice reaches them.
const USERS = ['ann', 'bob', 'cy', 'di', 'ed', 'flo'];
const MAX_ATTEMPTS = 3;

const error = (status, errcode, more) => () => ({ status, body: { errcode, error: 'no', ...more } });
const eventually = (check) => waitFor(check, { interval: 2, timeout: 30_000 });

describe.each(databases)('the dispatcher on $name', ({ open }) => {
  let db, world, server, replicas, gates, time;

  beforeAll(async () => void (db = await open()));
  beforeEach(async () => {
    // Time stands still until a test calls `pass`.
    time = Math.ceil(performance.now());
    jest.spyOn(performance, 'now').mockImplementation(() => time);
    world = await noticeWorld(db);
    for (const [place, name] of USERS.entries()) {
      await world.addAccounts([name], { last_seen_at: new Date(1000 - place) });
      await db.query(
        `INSERT INTO rooms (room_id, user_id, membership, invited_at, joined_at, tagged)
         VALUES ($1, $2, 'join', now(), now(), true)`,
        [`!${name}`, id(name)],
      );
    }
    server = await startFaultyHomeserver(new Homeserver(world.parts.config).userId);
    [replicas, gates] = [[], []];
  });
  afterEach(async () => {
    for (const each of gates) each.open();
    await Promise.all(replicas.map(({ tasks }) => tasks.stop()));
    server.stop();
    jest.restoreAllMocks();
  });

  function gate() {
    const made = {};
    made.opened = new Promise((resolve) => (made.open = resolve));
    gates.push(made);
    return made;
  }

  /** The users' next sends get no reply until the gate is opened. */
  function hang(...names) {
    const held = gate();
    for (const name of names) server.onNextSends(name, (accept) => held.opened.then(accept));
    return held;
  }

  /** Its database runs on the test's time too, and is out of its reach while `frozen` is a closed gate. */
  async function startReplica(planner = world.planner) {
    const replica = { outcomes: [] };
    const onTime = (sql) => ({
      ...sql,
      query: (text, values) => sql.query(text.replaceAll('now()', `to_timestamp(${time / 1000})`), values),
    });
    const thawed = async () => replica.frozen?.opened;
    const own = {
      ...db,
      query: (...args) => thawed().then(() => onTime(db).query(...args)),
      transaction: (work) => thawed().then(() => db.transaction((sql) => work(onTime(sql)))),
    };
    const { config, clock } = world.parts;
    const homeserver = new Homeserver({ ...config, homeserver: { ...config.homeserver, url: server.url } });
    const parts = { db: own, config, clock, log, homeserver };
    const tasks = new Runner({ db, clock, log });
    const connection = new Connection(homeserver, log, { async prepare() {}, resume: () => wake(replica) });
    const dispatcher = new Dispatcher({
      ...parts,
      tasks,
      connection,
      planner,
      rooms: new NoticeRooms({ ...parts, settings: config.server_notices }),
      settings: { pace: 'gentle', max_attempts: MAX_ATTEMPTS },
      async whileRecording() {},
      onOutcome: (outcome) => replica.outcomes.push(outcome),
    });
    replicas.push(Object.assign(replica, { tasks, connection, dispatcher }));
    world.parts.dispatcher = dispatcher;
    await connection.check();
    await tasks.start();
    return replica;
  }

  const wake = ({ tasks }) => tasks.wake('deliveries', 'delivery_records');

  async function pass(milliseconds) {
    await rounds();
    time += milliseconds;
    await rounds();
  }

  /** Waits until each replica's two tasks have had a whole round. */
  async function rounds() {
    for (const replica of replicas.filter(({ frozen }) => !frozen)) {
      for (const task of ['deliveries', 'delivery_records', 'deliveries', 'delivery_records']) {
        const lastRound = () => replica.tasks.reports().find(({ name }) => name === task).last_success_at;
        const before = lastRound();
        replica.tasks.wake(task);
        await eventually(() => lastRound() !== before);
      }
    }
  }

  const bodiesOf = (name) => server.eventsOf(name).map(({ content }) => content.body);
  const whoGot = (body) =>
    USERS.flatMap((name) => bodiesOf(name).flatMap((each) => (each === body ? name : [])));
  const deliveryTo = async (name) =>
    (await db.query('SELECT * FROM deliveries WHERE user_id = $1 ORDER BY turn', [id(name)]))[0];
  const expectDelivery = (name, fields) =>
    eventually(async () => (replicas.forEach(wake), expect(await deliveryTo(name)).toMatchObject(fields)));
  const expectCounts = (notice, counts) =>
    eventually(
      async () => (replicas.forEach(wake), expect(await world.report(notice)).toMatchObject({ counts })),
    );

  test("a user's notices arrive in order, even when the first has to be tried again", async () => {
    server.onNextSends('ann', error(500, 'M_UNKNOWN'));
    await world.announce({ users: USERS, body: 'First' });
    const second = await world.announce({ users: USERS, body: 'Second' });
    await startReplica();
    await expectCounts(second, { sent: 5 });
    await expectDelivery('ann', { state: 'waiting', failures: 1, reason_code: 'homeserver_error' });
    await pass(900);
    expect(bodiesOf('ann')).toEqual([]);
    await pass(500);
    await expectCounts(second, { sent: 6 });
    for (const name of USERS) expect(bodiesOf(name)).toEqual(['First', 'Second']);
  });

  test('a refusal fails one delivery for good, with its reason, and holds up nobody', async () => {
    server.onNextSends('ann', error(400, 'M_BAD_JSON', { error: 'a\0b' }));
    const first = await world.announce({ users: USERS, body: 'First' });
    const second = await world.announce({ users: ['ann'], body: 'Second' });
    const { outcomes } = await startReplica();
    await expectCounts(first, { sent: 5, failed: 1 });
    await expectCounts(second, { sent: 1 });
    expect((await world.report(first)).reasons).toEqual([
      {
        state: 'failed',
        reason_code: 'homeserver_error',
        reason: 'the homeserver answered 400 M_BAD_JSON: ab',
        count: 1,
      },
    ]);
    expect(outcomes.filter(({ state }) => state === 'failed').map(failureLabel)).toEqual(['M_BAD_JSON']);
  });

  test('a delivery that keeps failing waits longer each time, and fails at its last attempt', async () => {
    server.onNextSends('ann', ...Array(MAX_ATTEMPTS).fill(error(500, 'M_UNKNOWN')));
    await world.announce({ users: ['ann'], body: 'Hello' });
    await startReplica();
    await expectDelivery('ann', { state: 'waiting', failures: 1 });
    await pass(1100);
    await expectDelivery('ann', { state: 'waiting', failures: 2 });
    await pass(1100);
    expect(await deliveryTo('ann')).toMatchObject({ state: 'waiting', failures: 2 });
    await pass(1100);
    await expectDelivery('ann', { state: 'failed', failures: MAX_ATTEMPTS });
  });

  test('sends that hang hold up the others for a few seconds only, and keep their leases', async () => {
    const hung = hang('ann', 'bob');
    const notice = await world.announce({ users: USERS, body: 'Hello' });
    await startReplica();
    await eventually(() => server.sends.length === 2);
    await pass(3000);
    expect(server.sends).toHaveLength(2);
    await pass(3000);
    await expectCounts(notice, { sent: 4 });
    for (let step = 0; step < 5; step++) await pass(3000);
    hung.open();
    await expectCounts(notice, { sent: 6 });
    expect(server.sends.toSorted()).toEqual(USERS);
  });

  test('a rate limit pauses every delivery for as long as it says, and counts as no failure', async () => {
    server.onNextSends('ann', error(429, 'M_LIMIT_EXCEEDED', { retry_after_ms: 60_000 }));
    await world.announce({ users: ['ann'], body: 'First' });
    await startReplica();
    await expectDelivery('ann', { state: 'waiting', failures: 0, unsure: false });
    const second = await world.announce({ users: USERS, body: 'Second' });
    await pass(59_000);
    expect(await deliveryTo('bob')).toMatchObject({ state: 'queued', attempts: 0 });
    await pass(1100);
    await expectCounts(second, { sent: 6 });
    expect(bodiesOf('ann')).toEqual(['First', 'Second']);
  });

  test('an outage uses up no attempts, however often it comes', async () => {
    const goDown = () => void (server.down = true);
    server.onNextSends('ann', ...Array(MAX_ATTEMPTS + 1).fill(goDown));
    await world.announce({ users: ['ann'], body: 'Hello' });
    const { connection } = await startReplica();
    for (let attempts = 1; attempts <= MAX_ATTEMPTS + 1; attempts++) {
      const waiting = { state: 'queued', attempts, failures: 0, reason_code: 'homeserver_unreachable' };
      await expectDelivery('ann', waiting);
      await pass(3_600_000);
      expect(await deliveryTo('ann')).toMatchObject(waiting);
      server.down = false;
      await connection.check();
    }
    await expectDelivery('ann', { state: 'sent', failures: 0, reason_code: null, reason_detail: null });
    expect(bodiesOf('ann')).toEqual(['Hello']);
  });

  test('after a lost reply it looks in the room, and sends again only if the event is not there', async () => {
    server.onNextSends('ann', (accept) => void accept());
    server.onNextSends('bob', () => undefined);
    const notice = await world.announce({ users: ['ann', 'bob'], body: 'Hello' });
    await startReplica();
    for (const name of ['ann', 'bob']) await expectDelivery(name, { state: 'waiting', unsure: true });
    await pass(1100);
    await expectCounts(notice, { sent: 2 });
    expect([server.sends.toSorted(), whoGot('Hello')]).toEqual([
      ['ann', 'bob', 'bob'],
      ['ann', 'bob'],
    ]);
    expect((await deliveryTo('ann')).event_id).toBe(server.eventsOf('ann')[0].event_id);
  });

  test('a cancelled notice whose reply was lost is recorded as sent, if it was', async () => {
    server.onNextSends('ann', (accept) => void accept());
    server.onNextSends('bob', () => undefined);
    const notice = await world.announce({ users: ['ann', 'bob'], body: 'Hello' });
    await startReplica();
    for (const name of ['ann', 'bob']) await expectDelivery(name, { state: 'waiting' });
    await world.act(notice, 'cancel');
    await pass(1100);
    await expectDelivery('ann', { state: 'sent' });
    await expectDelivery('bob', { state: 'skipped', reason_code: 'notice_cancelled' });
  });

  test('a replica that froze while sending cannot record over the one that took over', async () => {
    const late = gate();
    server.onNextSends('ann', (accept) => (accept(), late.opened.then(error(400, 'M_UNKNOWN'))));
    await world.announce({ users: ['ann'], body: 'Hello' });
    const first = await startReplica();
    await eventually(() => bodiesOf('ann').length === 1);
    first.frozen = gate();
    await startReplica();
    await pass(11_000);
    await expectDelivery('ann', { state: 'sent', attempts: 2 });

    late.open();
    first.frozen.open();
    await eventually(() => first.outcomes.some(({ state }) => state === 'failed'));
    expect([(await deliveryTo('ann')).state, bodiesOf('ann')]).toEqual(['sent', ['Hello']]);
  });

  test('a replica that froze before sending does not send once its lease has run out', async () => {
    const first = await startReplica(async (deliveries) => {
      first.frozen = gate();
      return world.planner(deliveries);
    });
    await world.announce({ users: ['ann'], body: 'Hello' });
    await eventually(() => (wake(first), first.frozen !== undefined));
    await startReplica();
    await pass(11_000);
    await expectDelivery('ann', { state: 'sent' });

    first.frozen.open();
    await eventually(() => first.outcomes.length === 1);
    expect(server.sends).toEqual(['ann']);
  });

  test('someone who comes back waits for nothing that is lined up or under way, and the rest wait for them', async () => {
    const [hung, theirs] = [hang('ann', 'bob'), hang('flo')];
    const notice = await world.announce({ users: USERS, body: 'Hello' });
    await db.query('UPDATE deliveries SET priority = $1', [PRIORITY.bulk]);
    await startReplica();
    await eventually(() => server.sends.length === 2);
    // Or a real timer would count her delivery as nearly done, and let the next one start.
    jest.spyOn(Pace.prototype, 'overlapAfter').mockReturnValue(undefined);
    await bringForward(db, [{ user_id: id('flo'), at: new Date(), came_back: true }]);
    await eventually(() => (replicas.forEach(wake), server.sends.length === 3));
    hung.open();
    await expectCounts(notice, { sent: 2 });
    await rounds();
    expect(server.sends.slice(2)).toEqual(['flo']);
    theirs.open();
    await expectCounts(notice, { sent: 6 });
  });

  /** Starts a notice, and returns once two sends hang and more deliveries are claimed and planned. */
  async function halfWay() {
    const hung = hang('ann', 'bob');
    const notice = await world.announce({ users: USERS, body: 'Hello' });
    const replica = await startReplica();
    await eventually(() => server.sends.length === 2);
    await rounds();
    expect((await deliveryTo('cy')).state).toBe('sending');
    return { hung, notice, replica };
  }

  test('a pause stops what is already planned, and on resuming the rest get the text as it is by then', async () => {
    const { hung, notice } = await halfWay();
    await world.act(notice, 'pause');
    hung.open();
    await expectCounts(notice, { sent: 2 });
    await eventually(
      async () => (await rounds(), await world.queueAll(), (await world.report(notice)).counts.held === 4),
    );
    expect((await world.report(notice)).state).toBe('paused');

    const edit = await world.edit(notice, 'Hello again');
    await world.queueAll();
    await world.act(notice, 'resume');
    await expectCounts(notice, { sent: 6 });
    await expectCounts(edit, { sent: 2 });
    expect(whoGot('Hello')).toEqual(['ann', 'bob']);
    expect([...whoGot('* Hello again'), ...whoGot('Hello again')]).toEqual(USERS);
  });

  test('a cancellation stops what is already planned', async () => {
    const { hung, notice } = await halfWay();
    await world.act(notice, 'cancel');
    hung.open();
    await expectCounts(notice, { sent: 2, queued: 0, skipped: 4 });
    expect([(await world.report(notice)).state, whoGot('Hello')]).toEqual(['cancelled', ['ann', 'bob']]);
  });

  test('a plan that has waited too long is made again, so a change on another replica is obeyed', async () => {
    const { hung, notice } = await halfWay();
    await db.query(`UPDATE notices SET state = 'cancelled'`);
    await pass(2100);
    hung.open();
    await expectCounts(notice, { sent: 2, skipped: 4 });
  });

  test('a notice to one user overtakes a running broadcast', async () => {
    await world.addAccounts(['zoe'], { kind: 'bot' });
    await db.query(
      `INSERT INTO rooms (room_id, user_id, membership, invited_at, tagged) VALUES ('!zoe', $1, 'join', now(), true)`,
      [id('zoe')],
    );
    const hung = hang('ann', 'bob');
    const broadcast = await world.announce({ all: true, body: 'To all' });
    await world.queueAll();
    await startReplica();
    await eventually(() => server.sends.length === 2);
    await world.announce({ users: ['zoe'], body: 'Urgent' });
    hung.open();
    await expectCounts(broadcast, { sent: 6 });
    await expectDelivery('zoe', { state: 'sent' });
    expect(whoGot('To all')).toEqual(USERS);
    expect(server.sends.indexOf('zoe')).toBeLessThan(server.sends.indexOf('flo'));
  });

  test('shutdown waits for the sends under way, records them, and gives the rest back', async () => {
    const { hung, replica } = await halfWay();
    let stopped = false;
    const stopping = replica.tasks.stop().then(() => (stopped = true));
    await expectDelivery('cy', { state: 'queued', unsure: false });
    expect(stopped).toBe(false);
    hung.open();
    await stopping;
    const states = await db.query('SELECT state FROM deliveries ORDER BY user_id');
    expect(states.map(({ state }) => state)).toEqual([
      'sent',
      'sent',
      'queued',
      'queued',
      'queued',
      'queued',
    ]);
  });

  test('shutdown gives up on a send that never ends, and leaves it for its lease to run out', async () => {
    const { replica } = await halfWay();
    const stopping = replica.tasks.stop();
    await expectDelivery('cy', { state: 'queued' });
    time += 16_000;
    await stopping;
    expect((await deliveryTo('ann')).state).toBe('sending');
    replicas.pop();
  });

  test('two dispatchers share the work, and each user gets each notice once and in order', async () => {
    const bodies = ['1', '2', '3', '4', '5'];
    const hung = hang(...USERS);
    let last;
    for (const body of bodies) last = await world.announce({ users: USERS, body });
    await Promise.all([startReplica(), startReplica()]);
    await eventually(() => (replicas.forEach(wake), replicas.every(({ dispatcher }) => dispatcher.busy)));
    hung.open();
    await expectCounts(last, { sent: 6 });
    for (const name of USERS) expect(bodiesOf(name)).toEqual(bodies);
  });
});
