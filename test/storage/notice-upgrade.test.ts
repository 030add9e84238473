import { describe, expect, test } from '@jest/globals';
import { consentKinds } from '../../src/core/consent/ask-for-consent.ts';
import { countDeliveries, release } from '../../src/core/delivery/index.ts';
import { announcementKinds, queueNextSlice } from '../../src/core/notices/index.ts';
import { migrate, readMigrations } from '../../src/db/migrate.ts';
import { databases } from '../harness/databases.ts';

const RELEASED_SCHEMA = 12;
// More than a first slice on either database.
const ACCOUNTS = 2100;

const RELEASED_REASONS = {
  notice_scheduled: 'the notice is scheduled',
  notice_paused: 'the notice is paused',
  notice_cancelled: 'the notice was cancelled',
  notice_expired: 'the notice expired',
  notice_retracted: 'the notice was retracted',
  deactivated: 'the account is deactivated',
  not_behind: 'no longer behind',
  never_sent: 'the notice was not sent to them',
  room_retired: 'its room is no longer in use',
  later_edit: 'a later edit replaced it',
  accepted: 'accepted before it went out',
  superseded: 'a newer notice replaced it',
  already_asked: 'another notice already asked',
  synapse_asked: 'Synapse already asked',
  exempt: 'the account is exempt',
  notices_off: 'consent notices are turned off',
  left_room: 'the user has left the room',
  unlisted: 'the account source does not list the account',
  signing_up: 'the account is still being made',
  importing: 'an import has yet to reach the account',
  dormant: 'the account is dormant',
  link_expired: 'the sign-in link is no longer of use',
  render_failed: 'the notice could not be rendered: $& is {detail}',
  source_unreadable: 'the account source cannot be read: refused',
  homeserver_error: 'the homeserver answered 403 M_FORBIDDEN: no',
  homeserver_unreachable: 'the homeserver did not answer (reset)',
  room_gone: 'the notice room was purged or blocked',
  other_error: 'anything else',
};

describe.each(databases)('upgrading notices on $name', ({ open }) => {
  async function released() {
    const db = await open();
    await db.script('DROP SCHEMA public CASCADE; CREATE SCHEMA public');
    await migrate(db, readMigrations().slice(0, RELEASED_SCHEMA));
    return db;
  }

  test('each stored reason gets its code, reads as it did, and still releases what it held', async () => {
    const db = await released();
    await db.query(
      `INSERT INTO deliveries (notice_id, user_id, priority, turn, state, reason)
       SELECT 1, key, 1, 1, 'held', value FROM json_each_text($1::text::json)
       UNION ALL SELECT 1, 'sent', 1, 1, 'sent', NULL`,
      [JSON.stringify(RELEASED_REASONS)],
    );
    await migrate(db);
    const shown = (await countDeliveries(db)).map(({ reason_code, reason }) => [reason_code, reason]);
    expect(Object.fromEntries(shown)).toEqual({ ...RELEASED_REASONS, null: null });
    expect(await release(db, Object.keys(RELEASED_REASONS), 'dormant')).toBe(1);
  });

  test('a half-queued notice carries on from each old position, with nobody missed and nobody twice', async () => {
    const db = await released();
    // Each old cursor, with the accounts that had been sent the notice by then.
    const positions = [
      ['', 'false'],
      ['@', `user_id > '@u2050'`],
      ['@u1000:example.org', `user_id > '@u2050' OR user_id <= '@u1000:example.org'`],
      [null, `user_id < '@u0100'`],
    ];
    await db.script(`
      INSERT INTO accounts (user_id, last_seen_at)
      SELECT '@u' || lpad(n::text, 4, '0') || ':example.org', to_timestamp(n) FROM generate_series(1, ${ACCOUNTS}) n;
      UPDATE consent_rules SET send_notices = true;
      INSERT INTO notices (id, kind, created_at) VALUES (1000, 'announcement', now());
      INSERT INTO deliveries (notice_id, user_id, priority, turn, state) SELECT 1000, user_id, 1, 1, 'sent' FROM accounts`);
    const expected = [];
    for (const kind of ['announcement', 'consent', 'edit']) {
      for (const [cursor, reached] of positions) {
        const policy = kind === 'consent' ? `policy${expected.length}` : null;
        await db.query(
          `INSERT INTO policy_versions (policy_id, version, version_key, name, default_language, sha256, published_at)
           SELECT $1::text, '1', '1', 'Policy', 'en', '', now() WHERE $1 IS NOT NULL`,
          [policy],
        );
        const [{ id }] = await db.query(
          `INSERT INTO notices (kind, pattern, policy_id, version, standing, parent_id, queue_cursor, created_at)
           VALUES ($1, '%', $2, $3, $4, $5, $6, now()) RETURNING id`,
          [kind, policy, policy && '1', policy !== null, kind === 'edit' ? 1000 : null, cursor],
        );
        const { length: sent } = await db.query(
          `INSERT INTO deliveries (notice_id, user_id, priority, turn, state)
           SELECT $1, user_id, 1, 1, 'sent' FROM accounts WHERE ${reached} RETURNING 1`,
          [id],
        );
        expected.push({ id, sent, queued: cursor === null ? 0 : ACCOUNTS - sent });
      }
    }

    await migrate(db);
    await db.script('ANALYZE');
    const kinds = { ...announcementKinds({ db }), ...consentKinds({ db, consentContent: {} }) };
    while (await queueNextSlice(db, kinds));
    const counts = await db.query(
      `SELECT notice_id AS id, count(*) FILTER (WHERE state = 'sent') AS sent, count(*) FILTER (WHERE state = 'queued') AS queued
       FROM deliveries WHERE notice_id < 1000 GROUP BY 1 ORDER BY 1`,
    );
    expect(counts).toEqual(expected);
  });
});
