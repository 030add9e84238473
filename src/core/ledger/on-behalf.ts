import { lockAudiences, type AccountMirror } from '../accounts/index.ts';
import type { Clock } from '../../runtime/clock.ts';
import type { Database, Sql } from '../../db/database.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { offerStanding, type NoticeKinds } from '../notices/index.ts';
import { readTime, type TimeOptions } from '../../text/csv-time.ts';
import { outstandingFor } from '../consent/index.ts';
import { type LedgerEntry } from './ledger.ts';
import { addEntries, isInFuture, timeOf, type NewEntry, type Origin } from './entries.ts';
import { readPolicies, type KnownPolicies } from './policies.ts';

const METHOD = 'admin';

export interface ProofParts {
  db: Database;
  mirror: AccountMirror;
  kinds: NoticeKinds;
  serverName: string;
  clock: Clock;
  wake: () => void;
}

export interface EntryRequest extends TimeOptions {
  user: string;
  actor: string;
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

type Request = Omit<EntryRequest, 'actor'> & Pick<Origin, 'method' | 'actor'>;
type Stood = Pick<LedgerEntry, 'version' | 'happened_at'>;
type Subject = Pick<NewEntry, 'user_id' | 'policy_id' | 'first' | 'last'>;
type Decide = (sql: Sql, subject: Subject, standing: Stood[], now: Date) => Promise<Decided>;
type Decided = { entry: NewEntry; needless?: boolean };

/** Records an agreement that was given outside Herald, such as on paper. */
export async function recordFor(parts: ProofParts, request: EntryRequest): Promise<EntryResult> {
  const policies = await readPolicies(parts.db);
  return addOne(parts, { ...request, method: METHOD }, policies, async (_sql, subject, standing, now) => {
    const versions = policies.versionsOf(subject.policy_id).map((known) => known.version);
    const version = request.version ?? versions.at(-1) ?? '';
    if (!versions.includes(version)) throw policies.unpublished(subject.policy_id, version);
    return {
      entry: { first: now.getTime(), last: now.getTime(), ...subject, action: 'accept', version },
      needless: request.at === undefined && standing.some((stood) => stood.version === version),
    };
  });
}

/** Records a withdrawal, which ends every agreement to the policy up to its time. */
export function withdrawFor(parts: ProofParts, request: EntryRequest): Promise<EntryResult> {
  return withdraw(parts, { ...request, method: METHOD });
}

/** The same, as the user's own act and as of now. `method` says where they did it. */
export function withdrawOwn(
  parts: ProofParts,
  request: { user: string; policy: string; method: string },
): Promise<EntryResult> {
  return withdraw(parts, { ...request, actor: null });
}

async function withdraw(parts: ProofParts, request: Request): Promise<EntryResult> {
  const policies = await readPolicies(parts.db);
  return addOne(parts, request, policies, async (sql, subject, standing, now) => {
    const { user_id, policy_id } = subject;
    // A source whose clock runs ahead may have dated an agreement later than now.
    const latest = Math.max(now.getTime(), Number(standing[0]?.happened_at ?? 0));
    const entry: NewEntry = { first: latest, last: latest, ...subject, action: 'withdraw', version: '' };
    const ended = standing.filter(({ happened_at }) => happened_at.getTime() <= (timeOf(entry, now) ?? 0));
    const version = request.version ?? ended[0]?.version;
    if (version !== undefined && ended.some((stood) => stood.version === version)) {
      return { entry: { ...entry, version } };
    }
    const [earlier] = await sql.query<Stood>(
      `SELECT version FROM ledger WHERE user_id = $1 AND policy_id = $2 AND action = 'withdraw' ORDER BY id DESC`,
      [user_id, policy_id],
    );
    if (earlier && standing.length === 0) return { entry: { ...entry, ...earlier }, needless: true };
    if (standing.length === 0 && !policies.has(policy_id)) throw policies.unknown(policy_id);
    const stands = standing.map((stood) => `${stood.version} since ${stood.happened_at.toISOString()}`);
    throw new HeraldError(
      stands.length === 0
        ? `${user_id} has not accepted ${policy_id}, so there is nothing to withdraw.`
        : `${user_id} had no such agreement to ${policy_id} at that time. What stands is ${stands.join(', ')}. ` +
            'Correct the version or the time.',
      { status: 409 },
    );
  });
}

async function addOne(
  parts: ProofParts,
  request: Request,
  policies: KnownPolicies,
  decide: Decide,
): Promise<EntryResult> {
  const policy_id = request.policy ?? policies.only();
  const span = spanOf(request, parts.clock());
  const { user_id } = await parts.mirror.require(request.user);
  // An agreement that the source holds must be in the ledger first, or it would later pass for a new one.
  const { problem } = await parts.mirror.refresh([user_id]);
  if (problem) throw new HeraldError(`Nothing was recorded, because ${problem}`, { status: 503 });

  const result = await parts.db.transaction(async (sql) => {
    await lockAudiences(sql);
    const now = parts.clock();
    const standing = await sql.query<Stood>(
      `SELECT version, happened_at FROM agreements WHERE user_id = $1 AND policy_id = $2
       ORDER BY happened_at DESC, id DESC`,
      [user_id, policy_id],
    );
    const { entry, needless } = await decide(sql, { user_id, policy_id, ...span }, standing, now);
    const added = needless
      ? []
      : await addEntries(sql, [entry], { method: request.method, actor: request.actor, now });
    await offerStanding(sql, parts.kinds, [user_id]);
    const behind = (await outstandingFor(sql, [user_id])).some((owed) => owed.policy_id === policy_id);
    return { user_id, policy_id, version: entry.version, added: added.length > 0, behind };
  });
  parts.wake();
  return result;
}

function spanOf(request: Request, now: Date): Pick<NewEntry, 'first' | 'last'> {
  if (request.at === undefined) return {};
  const { first, last } = readTime(request.at, request);
  if (isInFuture(first, now))
    throw new HeraldError(`${first.toISOString()} is in the future. Give the time when it happened.`);
  return { first: first.getTime(), last: last.getTime() };
}
