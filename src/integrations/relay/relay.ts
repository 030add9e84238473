import { randomUUID } from 'node:crypto';
import {
  SynapseAdminApiSource,
  type AccountMirror,
  type AccountSource,
  type SourceAgreement,
} from '../../core/accounts/index.ts';
import { later, type Clock } from '../../runtime/clock.ts';
import type { Config } from '../../config/load.ts';
import type { Database } from '../../db/database.ts';
import { HeraldError, messageOf } from '../../runtime/errors.ts';
import type { Log } from '../../runtime/log.ts';
import { SynapseAdmin } from '../../matrix/synapse-admin.ts';
import { SynapseConsent } from '../../matrix/synapse-consent.ts';
import { inParallel } from '../../runtime/parallel.ts';
import { isNewer } from '../../core/policies/index.ts';
import type { ConsentLinks } from '../../core/consent/index.ts';
import {
  dueRelays,
  finishTry,
  notePosted,
  queueSlice,
  readRelayState,
  UNCONFIRMED,
  writeRelayState,
  type Relay,
} from './store.ts';
import { targetFor, whoMeets, type Target } from './target.ts';
import { importFromSource } from '../../core/ledger/source-agreements.ts';

const BATCH = 40;
const CONCURRENCY = 4;
const LOOK_EVERY_MS = 10_000;
const LONGEST_RETRY_MS = 3_600_000;
const CLOCK_SKEW_MS = 60_000;

export interface RelayParts {
  db: Database;
  config: Config;
  links: ConsentLinks;
  source: AccountSource;
  mirror: AccountMirror;
  clock: Clock;
  log: Log;
}

/** Synapse's row per user. Undefined if Herald has no way to read them. */
type Holdings = Map<string, SourceAgreement | undefined> | undefined;

/** One round of passing agreements on to Synapse's own consent feature. Answers whether to go straight on. */
export async function relayAgreements(parts: RelayParts): Promise<boolean> {
  const { db, config, clock, log } = parts;
  if (!config.user_consent?.relay_to_synapse) return false;
  const now = clock();
  const state = await readRelayState(db);
  const due = await dueRelays(db, now, BATCH);
  const hasWork = due.length > 0 || state.cursor !== null;
  const resting = state.look_at !== null && now < new Date(state.look_at);
  if (resting && (state.problem || !hasWork)) return false;

  try {
    const synapse = new SynapseConsent(config);
    const target = await targetFor(db, await versionOf(synapse, parts.links));
    const name = JSON.stringify([target.version, target.floor]);
    // A new version in Synapse blocks everyone again, those who agreed to it here beforehand included.
    if (state.target !== name) Object.assign(state, { target: name, cursor: '' });
    if (due.length > 0) {
      const holdings = await readHoldings(parts, due);
      await inParallel(due, CONCURRENCY, (relay) => pass(parts, synapse, target, relay, holdings));
    } else if (state.cursor !== null) state.cursor = await queueSlice(db, target, state.cursor, now);
    if (state.problem) log.info('Agreements reach Synapse again');
    Object.assign(state, { problem: null, failures: 0, look_at: later(now, LOOK_EVERY_MS) });
  } catch (error) {
    const problem = messageOf(error);
    if (problem !== state.problem)
      log.warn(`Agreements for Synapse are kept until this is mended: ${problem}`);
    const look_at = later(clock(), backOff(state.failures, LOOK_EVERY_MS));
    Object.assign(state, { problem, failures: state.failures + 1, look_at });
  }
  await writeRelayState(db, state);
  return !state.problem && (hasWork || state.cursor !== null);
}

/** A signed link that belongs to no account, for telling who answers without naming anyone. */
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

/** Synapse keeps one agreement per user, so what it holds goes into the ledger before it can be overwritten. */
async function readHoldings(parts: RelayParts, relays: Relay[]): Promise<Holdings> {
  const { db, config, source, mirror, clock } = parts;
  const admin = SynapseAdmin.from(config);
  const isSynapse = source.name.startsWith('synapse_');
  const reader = isSynapse ? source : admin && new SynapseAdminApiSource(admin, config.server_name);
  if (!reader) return undefined;
  const accounts = await reader.lookUp(relays.map(({ user_id }) => user_id));
  if (isSynapse) await mirror.store(accounts);
  else await importFromSource(db, accounts, reader.name, clock());
  // An agreement makes Synapse join the account to its auto-join rooms, deactivated or not.
  const active = accounts.filter(({ deactivated }) => !deactivated);
  return new Map(active.map(({ user_id, agreements }) => [user_id, agreements[0]]));
}

async function pass(
  { db, links, clock, log }: RelayParts,
  synapse: SynapseConsent,
  target: Target,
  relay: Relay,
  holdings: Holdings,
): Promise<void> {
  const { user_id } = relay;
  const held = holdings?.get(user_id);
  const close = (problem: string | null = null): Promise<void> => finishTry(db, relay, null, problem);
  const retry = (problem: string | null): Promise<void> =>
    finishTry(db, relay, later(clock(), backOff(relay.tries, LONGEST_RETRY_MS)), problem);
  const confirm = (version: string, at?: Date | null): Promise<void> =>
    notePosted(db, user_id, version, (at ?? later(clock(), holdings ? 0 : CLOCK_SKEW_MS)).toISOString());

  for (const [version, at] of Object.entries(relay.posted)) {
    if (at === UNCONFIRMED) await confirm(version, held?.version === version ? held.happened_at : null);
  }
  if (holdings?.has(user_id) === false || held?.version === target.version) return close();
  // Asked for each user, so that a withdrawal during the batch counts.
  if ((await whoMeets(db, target, [user_id])).length === 0) return close();
  if (held && isNewer(held.version, target.version, target.published)) {
    return close(`Synapse asks for ${target.version}, but holds a newer version for ${user_id}`);
  }

  await notePosted(db, user_id, target.version, UNCONFIRMED);
  let known: boolean;
  try {
    known = await synapse.agree(links.linkFor(user_id), target.version);
  } catch (error) {
    if (relay.tries === 0) log.warn({ user: user_id }, `An agreement was not relayed: ${messageOf(error)}`);
    return retry(messageOf(error));
  }
  // The relay stays open until the agreement has been read back.
  if (known && holdings) return retry(relay.tries > 2 ? 'Synapse answers 200, but records nothing' : null);
  await confirm(target.version);
  await close();
}

function backOff(failures: number, longest: number): number {
  return Math.min(500 * 2 ** failures, longest);
}
