// When an email falls due: some time after the notice, at once if the notice cannot reach the user, and again when
// they gain an address. send.ts sends it.
import type { Sql } from '../../../db/database.ts';
import { rowsPerPiece } from '../../../db/pieces.ts';
import { queryByRange } from '../../../db/ranges.ts';
import type { Task } from '../../../jobs/task.ts';
import { idsOf, withAudiencesLocked } from '../../accounts/index.ts';
import { closeRequests } from '../asking/follow-up.ts';
import { whoIsBehind } from '../behind.ts';
import { readAddresses, type EmailParts } from './parts.ts';
import { addEmails, addJobs, listAddressless, type EmailKey } from './store.ts';

const ACCOUNTS_PER_PIECE = 500;
// Looking for unreachable accounts takes longer the more of them might be, and the rest in between grows to match.
const REST_PER_ACCOUNT_MS = 20;
const SHORTEST_REST_MS = 3000;
const ACCOUNTS_PER_ADDRESS_CHECK = 5;
const HAS_BARRIER = '(suspended OR locked OR ignores_notices)';

/** Not queued with the notice, so that turning email on or changing its delay applies to those already asked. */
export function afterNoticeTask(parts: EmailParts): Task {
  const { db, clock, after } = parts;
  const due = `SELECT user_id, asked_at FROM asks
    WHERE open AND email = 'unsent' AND asked_at <= $1::timestamptz - ${after} * interval '1 ms' ORDER BY asked_at`;

  async function run(): Promise<boolean> {
    if ((await db.query(`${due} LIMIT 1`, [clock()])).length === 0) return false;
    await withAudiencesLocked(db, async (sql) => {
      const requests = await sql.query<{ user_id: string; asked_at: Date }>(
        `${due} LIMIT ${rowsPerPiece(db, ACCOUNTS_PER_PIECE)} FOR UPDATE SKIP LOCKED`,
        [clock()],
      );
      const behind = await whoIsBehind(sql, idsOf(requests));
      await closeRequests(
        sql,
        idsOf(requests).filter((userId) => !behind.has(userId)),
      );
      await sql.query("UPDATE asks SET email = 'queued' WHERE user_id = ANY ($1)", [[...behind.keys()]]);
      // A version that was published since has its own notice to come, and its own wait.
      const keys = requests.flatMap(({ user_id, asked_at }) =>
        (behind.get(user_id) ?? [])
          .filter(({ published_at }) => published_at <= asked_at)
          .map(({ policy_id, version }) => ({ user_id, policy_id, version })),
      );
      await queueEmails(sql, parts, keys);
    });
    return true;
  }
  return { name: 'email_after_notice', title: 'Queueing email after notices', due: [due], run };
}

export function unreachableTask(parts: EmailParts): Task {
  const { db } = parts;
  let toEmail: string[] = [];

  async function run(): Promise<boolean | number> {
    if (toEmail.length === 0) {
      const ranges = await findUnreachable(db);
      toEmail = ranges.flatMap(({ without_email }) => without_email ?? []);
      const read = ranges.reduce((sum, { count }) => sum + count, 0);
      if (toEmail.length === 0) return read > 0 && SHORTEST_REST_MS + read * REST_PER_ACCOUNT_MS;
    }
    const userIds = toEmail.splice(0, rowsPerPiece(db, ACCOUNTS_PER_PIECE));
    await withAudiencesLocked(db, async (sql) => {
      const behind = 'SELECT user_id, policy_id, version FROM accounts_behind WHERE user_id = ANY ($1)';
      await queueEmails(sql, parts, await sql.query(behind, [userIds]));
    });
    return true;
  }
  // The view is too costly for `due`. It is empty unless one of these finds a row.
  const due = [
    'SELECT FROM deliveries WHERE obstacle IS NOT NULL ORDER BY user_id',
    `SELECT FROM accounts WHERE ${HAS_BARRIER} ORDER BY user_id`,
    'SELECT FROM rooms WHERE invite_refused_at IS NOT NULL ORDER BY user_id',
  ];
  return { name: 'email_unreachable', title: 'Queueing email to unreachable users', due, run };
}

function findUnreachable(sql: Sql): Promise<{ count: number; without_email: string[] | null }[]> {
  return queryByRange(
    sql,
    (inRange) =>
      `SELECT count(*) + (SELECT count(*) FROM accounts WHERE ${HAS_BARRIER} AND ${inRange('user_id')}) AS count,
         array_agg(user_id) FILTER (WHERE EXISTS (
         SELECT FROM accounts_behind b LEFT JOIN emails e USING (user_id, policy_id, version)
         WHERE b.user_id = u.user_id AND e.state IS NULL OFFSET 0)) AS without_email
       FROM unreachable_accounts u WHERE ${inRange('u.user_id')}`,
    [],
    { table: 'deliveries', reading: 'obstacle IS NOT NULL' },
  );
}

/** Call it with the audiences locked. An address is stored under that lock too, so none arrives unnoticed. */
async function queueEmails(sql: Sql, parts: EmailParts, keys: EmailKey[]): Promise<void> {
  const addresses = await readAddresses(sql, parts, idsOf(keys));
  const hasAddress = ({ user_id }: EmailKey): boolean => !!addresses.get(user_id)?.length;
  await addEmails(
    sql,
    keys.filter((key) => !hasAddress(key)),
    'no address',
  );
  await addJobs(sql, await addEmails(sql, keys.filter(hasAddress), 'waiting'));
}

/**
 * For a source that knows addresses and has no sweep to find new ones. It reads a few of the accounts that need one in
 * each round. When the mirror stores a new address, the email is queued again (app/reactions.ts).
 */
export function addressCheckTask({ db, mirror }: EmailParts, everyMs: number): Task {
  let after = '';
  async function run(): Promise<number> {
    const rows = await listAddressless(db, after, ACCOUNTS_PER_PIECE);
    const next = rows.filter(({ behind }) => behind).slice(0, ACCOUNTS_PER_ADDRESS_CHECK);
    const { problem } = await mirror.refresh([...new Set(idsOf(next))]);
    if (problem) throw new Error(problem);
    const last = next[ACCOUNTS_PER_ADDRESS_CHECK - 1] ?? rows[ACCOUNTS_PER_PIECE - 1];
    after = last?.user_id ?? '';
    return everyMs;
  }
  return { name: 'email_addresses', title: 'Looking for new email addresses', run };
}
