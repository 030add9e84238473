// Entries that are asked for one at a time: by an admin on a user's behalf, and a user's own withdrawal.
import type { Sql } from '../../db/database.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { readTime, type TimeOptions } from '../../text/csv/time.ts';
import { withAudiencesLocked, type AccountParts } from '../accounts/index.ts';
import type { AgreeParts } from './agree.ts';
import { isInFuture, timeOf, type LedgerEntry, type NewEntry } from './ledger.ts';
import { readPolicies, type KnownPolicies } from './policies.ts';

export type LedgerParts = AgreeParts & AccountParts;

export interface EntryRequest extends TimeOptions {
  user: string;
  /** Left out for the user's own act. */
  actor?: string;
  /** Where it was asked for. By default `admin`. */
  method?: string;
  /** May be left out while there is only one. */
  policy?: string;
  /** By default the newest in force, or for a withdrawal the one last accepted. */
  version?: string;
  /** By default, now. */
  at?: string;
}

export interface EntryResult extends Pick<LedgerEntry, 'user_id' | 'policy_id' | 'version'> {
  /** False if the ledger said so already. */
  added: boolean;
  /** Afterwards. An entry that is dated back may be outweighed by a later one. */
  behind: boolean;
}

/** What is known when the entry is chosen. */
interface Context {
  sql: Sql;
  policies: KnownPolicies;
  subject: Pick<NewEntry, 'user_id' | 'policy_id' | 'first' | 'last'>;
  /** The user's agreements to the policy that are not withdrawn, newest first. */
  agreements: Pick<LedgerEntry, 'version' | 'happened_at'>[];
  now: Date;
}

type ChooseEntry = (context: Context) => Promise<{ entry: NewEntry; needless?: boolean }>;

/** Records an agreement that was given outside Herald, such as on paper. */
export function recordFor(parts: LedgerParts, request: EntryRequest): Promise<EntryResult> {
  return addOne(parts, request, async ({ policies, subject, agreements, now }) => {
    const version = request.version ?? policies.versionsOf(subject.policy_id).at(-1)?.version ?? '';
    if (!policies.find(subject.policy_id, version)) throw policies.unpublished(subject.policy_id, version);
    return {
      entry: { first: now.getTime(), last: now.getTime(), ...subject, action: 'accept', version },
      needless: request.at === undefined && agreements.some((each) => each.version === version),
    };
  });
}

/** Records a withdrawal, which ends every agreement to the policy up to its time. */
export function withdraw(parts: LedgerParts, request: EntryRequest): Promise<EntryResult> {
  return addOne(parts, request, async ({ sql, policies, subject, agreements, now }) => {
    const { user_id, policy_id } = subject;
    // A source whose clock runs ahead may have dated an agreement later than now.
    const latest = Math.max(now.getTime(), Number(agreements[0]?.happened_at ?? 0));
    const entry: NewEntry = { first: latest, last: latest, ...subject, action: 'withdraw', version: '' };
    const ended = agreements.filter(({ happened_at }) => happened_at.getTime() <= (timeOf(entry, now) ?? 0));
    const named = ended.find(({ version }) => version === (request.version ?? version));
    if (named) return { entry: { ...entry, version: named.version } };
    if (agreements.length > 0) {
      const current = agreements.map((each) => `${each.version} since ${each.happened_at.toISOString()}`);
      throw new HeraldError(
        `${user_id} had no such agreement to ${policy_id} at that time. What stands is ${current.join(', ')}. ` +
          'Correct the version or the time.',
        { status: 409 },
      );
    }
    const [earlier] = await sql.query<{ version: string }>(
      `SELECT version FROM ledger WHERE user_id = $1 AND policy_id = $2 AND action = 'withdraw' ORDER BY id DESC`,
      [user_id, policy_id],
    );
    if (earlier) return { entry: { ...entry, ...earlier }, needless: true };
    if (!policies.has(policy_id)) throw policies.unknown(policy_id);
    throw new HeraldError(`${user_id} has not accepted ${policy_id}, so there is nothing to withdraw.`, {
      status: 409,
    });
  });
}

async function addOne(parts: LedgerParts, request: EntryRequest, choose: ChooseEntry): Promise<EntryResult> {
  const { db, ledger, mirror, clock } = parts;
  const { method = 'admin', actor } = request;
  const policies = await readPolicies(db);
  const policy_id = request.policy ?? policies.only();
  const span = spanOf(request, clock());
  const { user_id } = await mirror.require(request.user);
  // An agreement that the source holds must be in the ledger first, or it would later pass for a new one.
  const { problem } = await mirror.refresh([user_id]);
  if (problem) throw new HeraldError(`Nothing was recorded, because ${problem}`, { status: 503 });

  const result = await withAudiencesLocked(db, async (sql) => {
    const now = clock();
    const agreements: Context['agreements'] = await sql.query(
      `SELECT version, happened_at FROM agreements WHERE user_id = $1 AND policy_id = $2
       ORDER BY happened_at DESC, id DESC`,
      [user_id, policy_id],
    );
    const subject = { user_id, policy_id, ...span };
    const { entry, needless } = await choose({ sql, policies, subject, agreements, now });
    const added = needless ? [] : await ledger.add(sql, { kind: 'request', method, actor, now }, [entry]);
    const owed = await sql.query('SELECT FROM accounts_behind WHERE user_id = $1 AND policy_id = $2', [
      user_id,
      policy_id,
    ]);
    return { user_id, policy_id, version: entry.version, added: added.length > 0, behind: owed.length > 0 };
  });
  parts.wake();
  return result;
}

function spanOf(request: EntryRequest, now: Date): Pick<NewEntry, 'first' | 'last'> {
  if (request.at === undefined) return {};
  const { first, last } = readTime(request.at, request);
  if (isInFuture(first, now))
    throw new HeraldError(`${first.toISOString()} is in the future. Give the time when it happened.`);
  return { first: first.getTime(), last: last.getTime() };
}
