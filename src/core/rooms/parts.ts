import type { Config } from '../../config/load.ts';
import type { Database, Sql } from '../../db/database.ts';
import type { QueueParts } from '../../jobs/queue.ts';
import type { Homeserver } from '../../matrix/homeserver.ts';
import type { Means } from '../../matrix/on-behalf.ts';

/** A moment at which a user may have looked for their notices. */
export interface Visit {
  user_id: string;
  at: Date | null;
  /** Their room has changed for them, as when they join it. Otherwise they were merely active. */
  urgent?: boolean;
}

export interface RoomParts extends QueueParts {
  config: Config;
  db: Database;
  homeserver: Homeserver;
  /** Undefined with neither the module nor the tag registration. */
  means: Means | undefined;
  /** A token that Herald's own API knows, and Synapse does not. */
  probeToken: string;
  /** From core/delivery, which describes them. That folder is above this one. */
  deliveries: {
    isSending: (sql: Sql) => Promise<boolean>;
    whenSent: (sql: Sql, events: { user_id: string; event_id: string }[]) => Promise<Map<string, Date>>;
    sendAgain: (sql: Sql, userId: string, roomId: string, since: Date) => Promise<boolean>;
    tryAgainNow: (sql: Sql, userIds: string[]) => Promise<number>;
    tryAgainAfterInvite: (sql: Sql, userIds: string[]) => Promise<number>;
  };
  /** From core/consent: has it checked that these users can still see a link. */
  checkLinks: (sql: Sql, visits: Visit[], now: Date) => Promise<void>;
  /** Says that there are deliveries to make. */
  wake: () => void;
}
