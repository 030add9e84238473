import type { Database } from '../../db/database.ts';
import type { Log } from '../../runtime/log.ts';
import { readingProblems, requireSureReading } from './configured-files.ts';
import { renderingProblem, type RenderedDraft } from './configured-rendering.ts';
import type { Draft } from './draft.ts';
import { exampleIn, examplesInForce, publishedExample } from './example.ts';
import { compareConfigured, publishConfigured, type ConfiguredOutcome } from './publish.ts';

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

/** Why the config's version is not published, if that is because it holds the example, and the fix. */
export function waitingExample(
  draft: Draft,
  outcome: ConfiguredOutcome = 'published',
): [string, string] | undefined {
  const example = exampleIn(draft);
  if (!example || outcome === 'unchanged' || outcome === 'earlier_rendering') return undefined;
  if (outcome === 'published') {
    return [
      `${example.problem} Version ${draft.version} is not published, and nobody is asked to accept it.`,
      `${example.fix} The file is in user_consent.template_dir. Then start Herald, or send it SIGHUP.`,
    ];
  }
  return [
    `${example.problem} The file is ignored, and what was published stands.`,
    'If you publish by command or in the console, remove template_dir and version from user_consent.',
  ];
}

export async function publishFromConfig(
  db: Database,
  draft: RenderedDraft,
  now: Date,
  log: Log,
): Promise<void> {
  const held = exampleIn(draft) !== undefined;
  const foreseen = await compareConfigured(db, draft);
  requireSureReading(draft, foreseen);
  const outcome = held ? foreseen : await publishConfigured(db, draft, now);
  if (outcome === 'published' && !held) log.info(`Published version ${draft.version} of ${draft.policy_id}`);
  const problem = waitingExample(draft, outcome) ?? configuredProblem(draft, outcome);
  for (const each of [problem, renderingProblem(draft, outcome), ...readingProblems(draft, outcome)])
    if (each) log.warn(each.join(' '));
  for (const example of await examplesInForce(db)) log.warn(publishedExample(example).join(' '));
}
