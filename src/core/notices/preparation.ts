import type { Config } from '../../config/load.ts';
import { queryOne, type Sql } from '../../db/database.ts';
import { countByRange } from '../../db/ranges.ts';
import { writeSetting } from '../../db/settings.ts';
import { Pace } from '../../matrix/pace.ts';
import { rateLimitWait } from '../../matrix/error.ts';
import type { Log } from '../../runtime/log.ts';
import { IN_BROADCAST } from './audience.ts';
import type { NoticeRooms } from '../rooms/index.ts';

const ASKED = 'rooms.prepare';
const ROUND_MS = 2000;
// Counting reads every account.
const RECOUNT_MS = 600_000;

const SCHEDULED = `notices n WHERE NOT n.started AND n.state = 'active'`;
const IS_ASKED = `EXISTS (SELECT FROM settings WHERE name = '${ASKED}' AND value = 'true')`;
const POLICY_COMING = `policy_versions WHERE asks AND published_at IS NULL AND (SELECT send_notices FROM consent_rules)`;

export interface Preparation {
  /** Whether rooms are being made, or will be once nothing is being sent. */
  running: boolean;
  spare: number;
  /** How many more it takes for everyone who is expected to need one. */
  to_make: number;
}

export interface PreparationParts {
  db: Sql;
  config: Pick<Config, 'delivery'>;
  rooms: NoticeRooms;
  log: Log;
}

/** A request with nothing to do is not kept, or it would apply to whoever registers next. */
export async function askForPreparation(sql: Sql, asked: boolean): Promise<Preparation> {
  const preparation = await readPreparation(sql, asked);
  await writeSetting(sql, ASKED, asked && preparation.running);
  return preparation;
}

/** `asked` stands in for the stored request. */
export async function readPreparation(sql: Sql, asked?: boolean): Promise<Preparation> {
  const { spare } = await queryOne<{ spare: number }>(
    sql,
    'SELECT count(*) AS spare FROM rooms WHERE user_id IS NULL AND NOT retired',
  );
  const { needed } = await countByRange<{ needed: number }>(
    sql,
    (inRange) =>
      `SELECT count(*) AS needed FROM accounts a, consent_rules rules
       WHERE ${inRange('a.user_id')} AND NOT a.deactivated
         AND NOT EXISTS (SELECT FROM rooms r WHERE r.user_id = a.user_id AND ${inRange('r.user_id')} AND NOT r.retired) AND (
         (coalesce($1, ${IS_ASKED}) AND (a.kind = 'user' OR (a.kind = 'guest' AND rules.ask_guests)))
         OR (EXISTS (SELECT FROM ${POLICY_COMING})
             AND EXISTS (SELECT FROM askable_accounts k WHERE k.user_id = a.user_id OFFSET 0)
             AND (rules.dormant_after_ms = 0
                  OR coalesce(a.last_seen_at, a.created_at, now()) > now() - rules.dormant_after_ms * interval '1 ms'))
         OR EXISTS (SELECT FROM ${SCHEDULED} AND CASE WHEN n.pattern IS NOT NULL THEN ${IN_BROADCAST}
                    ELSE EXISTS (SELECT FROM deliveries d WHERE d.user_id = a.user_id AND d.notice_id = n.id) END))`,
    [asked ?? null],
  );
  return { running: needed > spare, spare, to_make: Math.max(needed - spare, 0) };
}

/** Makes spare rooms when asked to, and ahead of whatever is scheduled. It gives way to deliveries. */
export class RoomPreparer {
  private readonly pace: Pace;
  private counted: { reasons: string; at: number } | undefined;
  private left = 0;
  private unsure = true;
  private restUntil = 0;

  constructor(private readonly parts: PreparationParts) {
    this.pace = new Pace(parts.config.delivery.pace);
  }

  /** Answers whether to go straight on. */
  async step(): Promise<boolean> {
    const { db, rooms, log } = this.parts;
    if (performance.now() < this.restUntil) return false;
    const { reasons, asked, sending } = await queryOne<{ reasons: string; asked: boolean; sending: boolean }>(
      db,
      `SELECT concat(nullif(${IS_ASKED}, false), (SELECT 'n' || sum(id) FROM ${SCHEDULED}),
                     (SELECT 'p' || sum(position) FROM ${POLICY_COMING})) AS reasons,
         ${IS_ASKED} AS asked, EXISTS (SELECT FROM deliveries WHERE state = 'sending') AS sending`,
      [],
      { prepare: true },
    );
    // Deliveries use up spares and make rooms of their own.
    if (!reasons || (sending && this.left > 0)) this.counted = undefined;
    if (!reasons || sending) return false;

    if (this.counted?.reasons !== reasons || performance.now() - this.counted.at > RECOUNT_MS) {
      this.left = (await rooms.usesSpares()) ? (await readPreparation(db)).to_make : 0;
      // A room whose reply was lost, or which was being made when Herald died, counts as made.
      if (this.left > 0 && this.unsure) {
        await rooms.survey();
        this.left = (await readPreparation(db)).to_make;
      }
      if (this.left > 0) this.unsure = false;
      this.counted = { reasons, at: performance.now() };
    }
    if (this.left === 0) {
      if (asked) {
        await writeSetting(db, ASKED, false);
        // Another request may come before the next step, and must be counted afresh.
        this.counted = undefined;
      }
      return false;
    }
    await this.makeSome();
    if (this.left === 0) log.info('Spare rooms are ready');
    return true;
  }

  private async makeSome(): Promise<void> {
    const running = new Set<Promise<void>>();
    const errors: unknown[] = [];
    const end = performance.now() + ROUND_MS;
    for (
      let now;
      this.left > 0 && errors.length === 0 && (now = performance.now()) < end && now >= this.restUntil;
    ) {
      const started = now;
      this.left--;
      const one: Promise<void> = this.parts.rooms
        .makeSpare()
        .then(() => {
          const ended = performance.now();
          this.pace.note(ended - started, running.size, ended);
          this.restUntil = ended + this.pace.restAfter(ended - started);
        })
        .catch((error: unknown) => void errors.push(error))
        .finally(() => running.delete(one));
      running.add(one);
      while (running.size >= this.pace.limit) await Promise.race(running);
    }
    await Promise.all(running);
    this.left += errors.length;
    for (const error of errors) {
      const wait = rateLimitWait(error);
      if (wait !== undefined) this.restUntil = Math.max(this.restUntil, performance.now() + wait);
      else {
        [this.unsure, this.counted] = [true, undefined];
        throw error;
      }
    }
  }
}
