// Keeps each user's `m.accepted_terms` in line with the ledger, so that their client does not ask them again.
import type { Config } from '../../config/load.ts';
import { readAccounts } from '../../core/accounts/index.ts';
import { SOURCE_METHODS, type AddedEntry, type Origin } from '../../core/ledger/index.ts';
import { PublishedCache, type Published } from '../../core/policies/index.ts';
import type { Sql } from '../../db/database.ts';
import { Queue, type QueueParts } from '../../jobs/queue.ts';
import type { Task } from '../../jobs/task.ts';
import type { Means, OnBehalf } from '../../matrix/on-behalf.ts';
import { agreementsOf, sameVersion, type PastAgreement } from './accept.ts';

const JUST_GIVEN_MS = 3_600_000;
const REST_WITHOUT_MEANS_MS = 10_000;

export interface AccountDataParts extends QueueParts {
  config: Config;
  means: Means;
  connection: { up: boolean };
}

const updates = new Queue({
  name: 'accepted_terms',
  failure: 'm.accepted_terms will be updated later',
  batch: 20,
  concurrency: 2,
  firstRetryMs: 1000,
  newestFirst: true,
});

/** History is left out, or a first sweep or an import would cost the homeserver two requests for every user. */
export async function queueAcceptedTerms(
  sql: Sql,
  entries: AddedEntry[],
  { kind, now }: Origin,
): Promise<void> {
  if (kind === 'file') return;
  // From a source, only an agreement just given, as at sign-up. The two times are equal when the source gave none.
  const isNews = ({ method, happened_at }: AddedEntry): boolean =>
    !SOURCE_METHODS.includes(method) || (+happened_at !== +now && +happened_at > +now - JUST_GIVEN_MS);
  const jobs = entries.filter(isNews).map(({ user_id }) => ({ key: user_id, user_id }));
  await updates.add(sql, jobs, now);
}

export function acceptedTermsTask(parts: AccountDataParts): Task {
  const cache = new PublishedCache(parts.db);
  async function run(): Promise<boolean | number> {
    const jobs = await updates.claim(parts);
    if (jobs.length === 0) return false;
    const onBehalf = await parts.means.ableTo('accepted_terms');
    // Agreeing on a page is no activity on the homeserver. The updates wait until it would not take them for that.
    if (!onBehalf || (await onBehalf.countsAsActivity())) return REST_WITHOUT_MEANS_MS;
    const published = await cache.fresh();
    return updates.run(parts, jobs, ({ key }) => update(parts, onBehalf, published, key));
  }
  return {
    name: updates.settings.name,
    title: 'Updating m.accepted_terms',
    due: [updates.due],
    ready: () => parts.connection.up,
    run,
  };
}

async function update(
  { db, config }: AccountDataParts,
  onBehalf: OnBehalf,
  published: Published,
  userId: string,
): Promise<void> {
  if ((await readAccounts(db, [userId])).get(userId)?.deactivated !== false) return;
  const given = await agreementsOf(db, userId);
  const current = given.filter(({ withdrawn }) => !withdrawn);
  const urlsOf = ({ policy_id, version }: PastAgreement, language?: string | null): string[] =>
    (published.find(policy_id, version)?.documents ?? [])
      .filter((document) => !language || document.language === language)
      .map(({ path }) => config.public_baseurl + path);
  const agreed = current.flatMap((each) => urlsOf(each, each.language).slice(0, 1));
  // Left there, a withdrawn version would be accepted again by the client, without asking the user.
  const withdrawn = new Set<unknown>(
    given.filter((each) => !current.some(sameVersion(each))).flatMap((each) => urlsOf(each)),
  );
  if (agreed.length === 0 && withdrawn.size === 0) return;

  const content = await onBehalf.acceptedTerms(userId);
  const before: unknown[] = Array.isArray(content.accepted) ? content.accepted : [];
  const kept = before.filter((url) => !withdrawn.has(url));
  const added = [...new Set(agreed)].filter((url) => !kept.includes(url));
  if (added.length === 0 && kept.length === before.length) return;
  await onBehalf.setAcceptedTerms(userId, { ...content, accepted: [...kept, ...added] });
}
