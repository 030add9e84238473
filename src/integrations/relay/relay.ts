// Passes agreements on to Synapse's own consent feature, so that it lifts its block.
import { randomUUID } from 'node:crypto';
import type { Config } from '../../config/load.ts';
import { SynapseAdminApiSource, withAudiencesLocked, type SourceAccount } from '../../core/accounts/index.ts';
import type { ConsentLinks } from '../../core/consent/index.ts';
import { addFromSource, type LedgerParts } from '../../core/ledger/index.ts';
import { isNewer } from '../../core/policies/index.ts';
import { backOff } from '../../jobs/back-off.ts';
import type { Job } from '../../jobs/queue.ts';
import type { Task } from '../../jobs/task.ts';
import type { Homeserver } from '../../matrix/homeserver.ts';
import { SynapseConsent } from '../../matrix/synapse-consent.ts';
import { later } from '../../runtime/clock.ts';
import { HeraldError } from '../../runtime/errors.ts';
import type { Log } from '../../runtime/log.ts';
import { notePosts, readPosts, UNCONFIRMED, type Posts } from './posts.ts';
import { relayQueue, sweepSlice, SYNAPSE_SOURCES, type Progress } from './queue.ts';
import { targetFor, whoMeets, type Target } from './target.ts';

const ASK_VERSION_EVERY_MS = 10_000;
const CLOCK_SKEW_MS = 60_000;
// The database that Herald reads may lag behind Synapse's.
const POSTS_BEFORE_DOUBT = 3;

export interface RelayParts extends LedgerParts {
  config: Config;
  homeserver: Homeserver;
  links: ConsentLinks;
  log: Log;
}

/** What one batch of jobs shares. */
interface Batch extends RelayParts {
  synapse: SynapseConsent;
  target: Target;
  posts: Map<string, Posts>;
  /** The accounts as Synapse has them. Undefined if Herald has no way to read them. */
  inSynapse: SourceAccount[] | undefined;
}

export function relayTask(parts: RelayParts): Task {
  const { db, clock } = parts;
  const synapse = new SynapseConsent(parts.config);
  /** Unset while Synapse fails, so that no round passes for a success without asking it. */
  let idleUntil: Date | undefined;

  async function run(): Promise<boolean> {
    const jobs = await relayQueue.claim(parts);
    if (jobs.length > 0 || !idleUntil || clock() >= idleUntil) {
      idleUntil = undefined;
      const target = await targetFor(db, await versionOf(synapse, parts.links));
      if (jobs.length > 0 && (await relayBatch(target, jobs))) return true;
      if (await sweepSlice(db, target, clock())) return true;
      idleUntil = later(clock(), ASK_VERSION_EVERY_MS);
    }
    await throwIfRefused(parts);
    return false;
  }

  async function relayBatch(target: Target, jobs: Job<Progress>[]): Promise<boolean> {
    const userIds = jobs.map(({ key }) => key);
    const inSynapse = await readFromSynapse(parts, userIds);
    const batch = { ...parts, synapse, target, inSynapse, posts: await readPosts(db, userIds) };
    return relayQueue.run(parts, jobs, (job) => relay(batch, job));
  }

  return { name: relayQueue.settings.name, title: 'Relaying agreements to Synapse', run };
}

/** A signed link that belongs to no account, for telling which server replies without naming anyone. */
export function probeLink(links: ConsentLinks): string {
  return links.linkFor(`herald-probe-${randomUUID()}`);
}

async function versionOf(synapse: SynapseConsent, links: ConsentLinks): Promise<string> {
  const version = await synapse.version();
  if (version === null) throw new HeraldError('Synapse has no user_consent. Turn relay_to_synapse off.');
  const responder = await synapse.identify(probeLink(links));
  if (responder !== 'synapse') throw new HeraldError(synapse.explain(responder).join(' '));
  return version;
}

/** Synapse never takes an id that is not ASCII, so that failure says nothing about its health. */
async function throwIfRefused({ db }: RelayParts): Promise<void> {
  const [refused] = await db.query<{ last_error: string }>(
    `SELECT last_error FROM jobs WHERE queue = $1 AND last_error IS NOT NULL AND key ~ '^[ -~]+$' LIMIT 1`,
    [relayQueue.settings.name],
    { prepare: true },
  );
  if (refused) throw new HeraldError(refused.last_error);
}

/** Synapse keeps one agreement per user, so what it holds goes into the ledger before it can be overwritten. */
async function readFromSynapse(parts: RelayParts, userIds: string[]): Promise<SourceAccount[] | undefined> {
  const { db, serverName, source, ledger, mirror, clock } = parts;
  const { admin } = parts.homeserver;
  const isSynapse = SYNAPSE_SOURCES.includes(source.name);
  const reader = isSynapse ? source : admin && new SynapseAdminApiSource(admin, serverName);
  if (!reader) return undefined;
  const accounts = await reader.lookUp(userIds);
  if (isSynapse) await mirror.store(accounts);
  else await withAudiencesLocked(db, (sql) => addFromSource(sql, ledger, accounts, reader.name, clock()));
  return accounts;
}

/** Posts one user's agreement if Synapse lacks it. The job then runs again, until the agreement has been read back. */
async function relay(batch: Batch, job: Job<Progress>): Promise<void> {
  const { db, links, clock, synapse, target, inSynapse } = batch;
  const { key: userId, payload: progress } = job;
  const account = inSynapse?.find(({ user_id }) => user_id === userId);
  const held = account?.deactivated ? undefined : account?.agreements[0];
  const confirm = (version: string, at?: Date | null): Promise<void> =>
    notePosts(db, userId, {
      posted: { [version]: (at ?? later(clock(), inSynapse ? 0 : CLOCK_SKEW_MS)).toISOString() },
    });

  const earlier = batch.posts.get(userId);
  if (earlier?.outranked_version) await notePosts(db, userId, { outranked_version: null });
  for (const [version, at] of Object.entries(earlier?.posted ?? {})) {
    if (at === UNCONFIRMED) await confirm(version, held?.version === version ? held.happened_at : null);
  }
  // An agreement makes Synapse join the account to its auto-join rooms, even if it is deactivated.
  if ((inSynapse && (!account || account.deactivated)) || held?.version === target.version) return;
  // Asked for each user, so that a withdrawal during the batch counts.
  if ((await whoMeets(db, target, [userId])).length === 0) return;
  if (held && isNewer(held.version, target.version, target.published))
    return notePosts(db, userId, { outranked_version: target.version });

  await notePosts(db, userId, { posted: { [target.version]: UNCONFIRMED } });
  const known = await synapse.agree(links.linkFor(userId), target.version);
  if (!known || !inSynapse) return confirm(target.version);
  const posts = (progress?.posts ?? 0) + 1;
  if (posts > POSTS_BEFORE_DOUBT) throw new HeraldError('Synapse answers 200, but records nothing');
  const readBackAt = later(clock(), backOff(posts, relayQueue.settings.firstRetryMs));
  await relayQueue.add(db, [{ ...job, payload: progress && { ...progress, posts } }], readBackAt);
}
