import type { Sql } from '../../db/database.ts';
import { countByRange } from '../../db/ranges.ts';
import { writeSetting } from '../../db/settings.ts';
import { countSpares, type RoomDemand } from '../rooms/index.ts';
import { IN_BROADCAST } from './audience.ts';

const REQUESTED = 'rooms.prepare';
const IS_REQUESTED = `EXISTS (SELECT FROM settings WHERE name = '${REQUESTED}' AND value = 'true')`;
const SCHEDULED_NOTICES = `notices n WHERE NOT n.started AND n.state = 'active'`;
const SCHEDULED_VERSIONS = `policy_versions WHERE asks AND published_at IS NULL AND (SELECT send_notices FROM consent_rules)`;

export interface Preparation {
  /** Whether rooms are being made, or will be once nothing is being sent. */
  running: boolean;
  spare: number;
  /** How many more it takes for everyone who is expected to need one. */
  to_make: number;
}

/** Who will soon need a notice room: the audience of whatever is scheduled, or everyone at an admin's request. */
export class RoomsWanted implements RoomDemand {
  readonly due = [
    `SELECT WHERE ${IS_REQUESTED}`,
    `SELECT FROM ${SCHEDULED_NOTICES}`,
    `SELECT FROM ${SCHEDULED_VERSIONS}`,
  ];

  constructor(
    private readonly db: Sql,
    /** From core/consent, which is above this folder: conditions in SQL on the account `a`. */
    private readonly consent: { MAY_BE_ASKED: string; isDormant: (now: string) => string },
  ) {}

  async current(): ReturnType<RoomDemand['current']> {
    const [row] = await this.db.query<{ reasons: string; requested: boolean }>(
      `SELECT concat_ws('/', requested, notices, 'versions', versions) AS reasons, requested
       FROM (SELECT ${IS_REQUESTED} AS requested, (SELECT sum(id) FROM ${SCHEDULED_NOTICES}) AS notices,
               (SELECT sum(position) FROM ${SCHEDULED_VERSIONS}) AS versions OFFSET 0) found
       WHERE requested OR notices IS NOT NULL OR versions IS NOT NULL`,
      [],
      { prepare: true },
    );
    return row;
  }

  /** Starts or stops a request. One with nothing to do is not kept, or it would apply to whoever registers next. */
  async request(requested: boolean): Promise<Preparation> {
    const preparation = await this.read(requested);
    await writeSetting(this.db, REQUESTED, requested && preparation.running);
    return preparation;
  }

  endRequest(): Promise<void> {
    return writeSetting(this.db, REQUESTED, false);
  }

  async count(): Promise<number> {
    return (await this.read()).to_make;
  }

  /** `requested` stands in for the stored request. */
  async read(requested?: boolean): Promise<Preparation> {
    const { MAY_BE_ASKED, isDormant } = this.consent;
    const spare = await countSpares(this.db);
    const { needed } = await countByRange<{ needed: number }>(
      this.db,
      (inRange) =>
        `SELECT count(*) AS needed FROM accounts a, consent_rules rules
         WHERE ${inRange('a.user_id')} AND NOT a.deactivated
           AND NOT EXISTS (SELECT FROM rooms r WHERE r.user_id = a.user_id AND ${inRange('r.user_id')} AND NOT r.retired) AND (
           (coalesce($1, ${IS_REQUESTED}) AND (a.kind = 'user' OR (a.kind = 'guest' AND rules.ask_guests)))
           OR (EXISTS (SELECT FROM ${SCHEDULED_VERSIONS}) AND ${MAY_BE_ASKED} AND NOT (${isDormant('now()')}))
           OR EXISTS (SELECT FROM ${SCHEDULED_NOTICES} AND CASE WHEN n.pattern IS NOT NULL THEN ${IN_BROADCAST}
                      ELSE EXISTS (SELECT FROM deliveries d WHERE d.user_id = a.user_id AND d.notice_id = n.id) END))`,
      [requested ?? null],
    );
    return { running: needed > spare, spare, to_make: Math.max(needed - spare, 0) };
  }
}
