import type pg from 'pg';
import { waitFor } from '../../test/harness/index.ts';

export interface Population {
  /** Those who may be asked. */
  active: number;
  /** Rows that hold an agreement, deactivated accounts included. */
  agreements: number;
  /** Active accounts that agreed to version 1.0. */
  agreed: number;
}

const YEAR_MS = 365 * 86_400_000;
const MONTH_AGO_MS = '(extract(epoch FROM now())::bigint - 30 * 86400) * 1000';
// Unrelated to the order of both names and rows, as on a real server.
const LAST_SEEN = `${MONTH_AGO_MS} - abs(hashtext(name)::bigint) * 10 % ${YEAR_MS}`;

/**
 * Fills Synapse's own tables: 85% agreed to 1.0 and 2% are deactivated; all have a profile, 80% a device,
 * 30% an email address and 20% a row in `user_ips`. Names are in no order on disk.
 */
export async function populate(synapse: pg.Client, serverName: string, size: number): Promise<Population> {
  // They make some of the indexes, and would otherwise work through every new row.
  await waitFor(async () => (await synapse.query('SELECT FROM background_updates')).rowCount === 0, {
    timeout: 120_000,
  });
  await synapse.query(
    `INSERT INTO users (name, creation_ts, deactivated, consent_version, consent_ts, approved)
     SELECT '@u' || left(md5(i::text), 14) || ':' || $2, 1500000000 + i * 60, (i % 50 = 0)::integer,
       CASE WHEN i % 20 < 17 THEN '1.0' END, CASE WHEN i % 20 < 17 THEN (1500000000 + i * 60) * 1000 END, true
     FROM generate_series(1, $1::bigint) i`,
    [size, serverName],
  );
  const ours = `name ~ '^@u[0-9a-f]{14}:'`;
  const share = (tenths: number): string => `FROM users WHERE ${ours} AND creation_ts / 60 % 10 < ${tenths}`;
  await synapse.query(
    `INSERT INTO profiles (user_id, full_user_id, displayname)
     SELECT substr(name, 2, 15), name, 'User ' || substr(name, 3, 8) ${share(10)};
     INSERT INTO devices (user_id, device_id, last_seen) SELECT name, 'PHONE', ${LAST_SEEN} ${share(8)};
     INSERT INTO user_threepids (user_id, medium, address, validated_at, added_at)
     SELECT name, 'email', substr(name, 2, 15) || '@example.org', creation_ts * 1000, creation_ts * 1000 ${share(3)};
     INSERT INTO user_ips (user_id, access_token, ip, user_agent, last_seen)
     SELECT name, md5(name), '127.0.0.1', 'Client', ${LAST_SEEN} / 1000 % 86400 + ${MONTH_AGO_MS} + 864000000 ${share(2)}`,
  );
  await synapse.query('VACUUM ANALYZE users, profiles, devices, user_threepids, user_ips');
  await synapse.query('CHECKPOINT');
  const { rows } = await synapse.query<Population>(
    `SELECT count(*) FILTER (WHERE deactivated = 0)::integer AS active, count(consent_version)::integer AS agreements,
       count(consent_version) FILTER (WHERE deactivated = 0)::integer AS agreed
     FROM users WHERE name <> '@notices:' || $1`,
    [serverName],
  );
  return rows[0]!;
}
