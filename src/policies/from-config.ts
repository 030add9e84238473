import type { Database } from '../db/database.ts';
import type { Log } from '../log.ts';
import type { Draft } from './draft.ts';
import { publishConfigured, type ConfiguredOutcome } from './publish.ts';

/** What is wrong with the config's version, and the fix. Neither stops Herald: the published text still stands. */
export function configuredProblem(
  { version }: Draft,
  outcome: ConfiguredOutcome,
): [string, string] | undefined {
  if (outcome === 'differs') {
    return [
      `The files of version ${version} differ from what was published, and the published text is still served.`,
      'To publish the change, save it as a new version and raise user_consent.version.',
    ];
  }
  if (outcome === 'older') {
    return [
      `Version ${version} in the config is older than a published one, and is ignored.`,
      'Raise user_consent.version.',
    ];
  }
  if (outcome === 'overtakes') {
    return [
      `Version ${version} in the config is not published, because an older version is scheduled and would replace it.`,
      'Cancel that one with `herald policy cancel`, then send SIGHUP.',
    ];
  }
  return undefined;
}

export async function publishFromConfig(db: Database, draft: Draft, now: Date, log: Log): Promise<void> {
  const outcome = await publishConfigured(db, draft, now);
  if (outcome === 'published') log.info(`Published version ${draft.version} of ${draft.policy_id}`);
  const problem = configuredProblem(draft, outcome);
  if (problem) log.warn(problem.join(' '));
}
