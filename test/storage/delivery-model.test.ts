import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { claim, record, renew, requeueDue } from '../../src/core/delivery/outbox.ts';
import { afterError } from '../../src/core/delivery/retry.ts';
import { HomeserverError } from '../../src/matrix/error.ts';
import { ACTIONS, control } from '../../src/core/notices/control.ts';
import { databases } from '../harness/databases.ts';

const USERS = ['a', 'b'];
// A notice's id is its turn.
const NOTICES = [1, 2, 3];
const MAX_ATTEMPTS = 2;
const NOW = new Date('2026-03-01T12:00:00Z');

const answer = (status, more = {}) => new HomeserverError('No.', { status, errcode: 'M_UNKNOWN', ...more });
/** How a try can end, and what the model expects of it. */
const ENDINGS = {
  sent: { expected: () => ({ state: 'sent' }) },
  refused: {
    error: answer(403, { errcode: 'M_FORBIDDEN' }),
    expected: ({ failures }) => ({ state: 'failed', failures: failures + 1 }),
  },
  limited: {
    error: answer(429, { errcode: 'M_LIMIT_EXCEEDED', retryAfterMs: 5000 }),
    expected: () => ({ state: 'waiting' }),
  },
  outage: { error: answer(502), down: true, expected: () => ({ state: 'queued', unsure: true }) },
  fault: {
    error: answer(500),
    expected: ({ failures }) => ({
      state: failures + 1 < MAX_ATTEMPTS ? 'waiting' : 'failed',
      failures: failures + 1,
      unsure: true,
    }),
  },
};

/** Takes each step in the database and in a model of it. Workers keep their claims for ever, as frozen ones do. */
class Story {
  claims = [];
  notices = Object.fromEntries(NOTICES.map((id) => [id, 'active']));
  model = USERS.flatMap((user_id) =>
    NOTICES.map((notice_id) => ({
      user_id,
      notice_id,
      state: 'queued',
      attempts: 0,
      failures: 0,
      unsure: false,
    })),
  );

  constructor(
    readonly db,
    readonly seen: Set<string>,
  ) {}

  async begin() {
    await this.db.script(`
      DELETE FROM deliveries; DELETE FROM notices;
      INSERT INTO notices (id, turn, kind, created_at) SELECT n, n, 'announcement', now() FROM unnest('{${NOTICES}}'::int[]) n;
      INSERT INTO deliveries (notice_id, user_id, priority, turn)
        SELECT id, u, priority, turn FROM notices, unnest('{${USERS}}'::text[]) u ORDER BY id DESC`);
  }

  async claim(limit) {
    const next = USERS.flatMap((user) => {
      const own = this.model.filter(({ user_id }) => user_id === user);
      const oldest = own.find(({ state }) => state === 'queued' || state === 'waiting');
      return oldest?.state === 'queued' && !own.some(({ state }) => state === 'sending') ? oldest : [];
    });
    const claimed = await claim(this.db, limit);
    const turns = (deliveries) => deliveries.map(({ notice_id }) => notice_id);
    expect(turns(claimed)).toEqual(turns(next).sort().slice(0, limit));
    for (const each of claimed) {
      const delivery = this.deliveryOf(each);
      expect(next).toContain(delivery);
      Object.assign(delivery, { state: 'sending', attempts: delivery.attempts + 1 });
      this.claims.unshift(each);
    }
    return claimed;
  }

  async finish(place, ending) {
    const held = this.claims[place];
    if (!held) return;
    const { error, down, expected } = ENDINGS[ending];
    const delivery = this.deliveryOf(held);
    const current = delivery.state === 'sending' && delivery.attempts === held.attempts;
    this.seen.add(current ? ending : `stale while ${delivery.state}`);
    expect(await renew(this.db, [held])).toEqual(current ? [held] : []);
    const circumstances = { failures: held.failures, maxAttempts: MAX_ATTEMPTS, homeserverUp: !down };
    const result = error ? afterError(error, circumstances) : { state: 'sent', failures: held.failures };
    await record(this.db, [{ id: held.id, attempts: held.attempts, ...result }]);
    if (current) Object.assign(delivery, expected(delivery));
  }

  /** Every lease ('sending') or every back-off ('waiting') runs out, and nothing else does. */
  async lapse(state) {
    await this.db.query(
      `UPDATE deliveries SET due_at = now() + CASE WHEN state = $1 THEN -1 ELSE 1 END * interval '1 h'
       WHERE due_at IS NOT NULL`,
      [state],
    );
    await requeueDue(this.db);
    for (const delivery of this.model.filter((each) => each.state === state)) {
      Object.assign(delivery, { state: 'queued', unsure: delivery.unsure || state === 'sending' });
    }
  }

  async act(name, id) {
    const acting = control({ db: this.db, clock: () => NOW, wake() {} }, id, ACTIONS[name], 'admin');
    if (this.notices[id] === 'cancelled' && name !== 'cancel') return expect(acting).rejects.toThrow('final');
    await acting;
    this.notices[id] = { pause: 'paused', resume: 'active', cancel: 'cancelled' }[name] ?? this.notices[id];
    for (const delivery of this.model.filter(({ notice_id }) => notice_id === id)) {
      const move = (from, to) => from.includes(delivery.state) && Object.assign(delivery, to);
      const before = delivery.state;
      if (name === 'retry') move(['failed', 'waiting'], { state: 'queued', failures: 0 });
      if (this.notices[id] === 'active') move(['held'], { state: 'queued' });
      else if (this.notices[id] === 'paused') move(['queued', 'waiting'], { state: 'held' });
      // One that may have reached the room is left for a worker to look at.
      else if (delivery.unsure) move(['held'], { state: 'queued' });
      else move(['queued', 'waiting', 'held'], { state: 'skipped' });
      this.seen.add(`${name} ${before} to ${delivery.state}`);
    }
  }

  async check() {
    const rows = await this.db.query(
      'SELECT user_id, notice_id, state, attempts, failures, unsure FROM deliveries ORDER BY user_id, notice_id',
    );
    expect(rows).toEqual(this.model);
  }

  /** All workers die, pauses are lifted, and from then on the homeserver fails every try. */
  async runOut() {
    await this.lapse('sending');
    for (const id of NOTICES) if (this.notices[id] === 'paused') await this.act('resume', id);
    for (let round = 0; round < NOTICES.length * MAX_ATTEMPTS; round++) {
      await this.lapse('waiting');
      for (const place of (await this.claim(USERS.length)).keys()) await this.finish(place, 'fault');
    }
    await this.check();
    expect(this.model.filter(({ state }) => !['sent', 'skipped', 'failed'].includes(state))).toEqual([]);
  }

  deliveryOf({ user_id, notice_id }) {
    return this.model.find((each) => each.user_id === user_id && each.notice_id === notice_id);
  }
}

const { constant, constantFrom, tuple } = fc;
const step = fc.oneof(
  { weight: 4, arbitrary: tuple(constant('claim'), constantFrom(1, 2)) },
  {
    weight: 6,
    arbitrary: tuple(
      constant('finish'),
      constantFrom(0, 0, 1, 1, 2, 3),
      constantFrom(...Object.keys(ENDINGS)),
    ),
  },
  { weight: 2, arbitrary: tuple(constant('lapse'), constantFrom('sending', 'waiting')) },
  {
    weight: 3,
    arbitrary: tuple(
      constant('act'),
      constantFrom('pause', 'pause', 'resume', 'resume', 'retry', 'retry', 'cancel'),
      constantFrom(...NOTICES),
    ),
  },
);

// The SQL is the same on the embedded database.
describe.each(databases.slice(0, 1))('deliveries on $name', ({ open }) => {
  test('go to a user one at a time and in turn, ignore stale claims, stay sent, and always end', async () => {
    const db = await open();
    const seen = new Set<string>();
    await fc.assert(
      fc.asyncProperty(fc.array(step, { maxLength: 60, size: 'max' }), async (steps) => {
        const story = new Story(db, seen);
        await story.begin();
        for (const [name, ...values] of steps) {
          await story[name](...values);
          await story.check();
        }
        await story.runOut();
      }),
      { seed: 7448, numRuns: 40 },
    );
    // Without these, the stories would prove little.
    expect([...seen]).toEqual(
      expect.arrayContaining([
        ...Object.keys(ENDINGS),
        ...['stale while sending', 'stale while sent', 'retry sent to sent', 'retry failed to queued'],
        ...['pause queued to held', 'resume held to queued', 'cancel queued to skipped'],
      ]),
    );
  });
});
