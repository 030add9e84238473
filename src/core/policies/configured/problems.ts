// What start-up and `doctor` say about the config's version.
import { HeraldError } from '../../../runtime/errors.ts';
import { WESTERN_PAGE } from '../../../text/code-pages/languages.ts';
import type { ConfiguredDraft } from './read.ts';
import { configuredLosses } from '../documents/inspect.ts';
import type { Draft } from '../versions/draft.ts';
import { exampleIn, type Problem } from '../versions/example.ts';

/**
 * What publishing the config's version does. 'earlier_rendering' is 'unchanged' for files that would look different if
 * they were published today. 'overtakes' means that an older version is scheduled.
 */
export type ConfiguredOutcome =
  'published' | 'unchanged' | 'earlier_rendering' | 'differs' | 'older' | 'overtakes';

const REPUBLISH = 'save the files in UTF-8 as a new version, and raise user_consent.version';

/** Throws if the version is about to be published with a refused template, or was published with a good one. */
export function requireRenderable(
  { notes }: ConfiguredDraft,
  outcome: ConfiguredOutcome = 'published',
): void {
  if (notes?.refusal && (outcome === 'published' || outcome === 'unchanged')) throw notes.refusal;
}

/** Throws if the version is new and may be garbled. */
export function requireSureReading({ notes, version }: ConfiguredDraft, outcome: ConfiguredOutcome): void {
  if (outcome !== 'published' || !notes?.doubts.size) return;
  throw new HeraldError([`Version ${version} is not published.`, ...notes.doubts].join('\n  '));
}

export function allProblems(draft: ConfiguredDraft, outcome: ConfiguredOutcome): Problem[] {
  const ignored = waitingExample(draft, outcome) ?? configuredProblem(draft, outcome);
  return [ignored, renderingProblem(draft, outcome), ...readingProblems(draft, outcome)].filter(
    (each) => !!each,
  );
}

/** Why the config's version is not published, if that is because it holds the example. */
export function waitingExample(draft: Draft, outcome: ConfiguredOutcome = 'published'): Problem | undefined {
  const example = exampleIn(draft);
  if (!example || outcome === 'unchanged' || outcome === 'earlier_rendering') return undefined;
  const [cause, fix] = example;
  if (outcome === 'published') {
    return [
      `${cause} Version ${draft.version} is not published, and nobody is asked to accept it.`,
      `${fix} The file is in user_consent.template_dir. Then start Herald, or send it SIGHUP.`,
    ];
  }
  return [
    `${cause} The file is ignored, and what was published stands.`,
    'If you publish by command or in the console, remove template_dir and version from user_consent.',
  ];
}

/** Why the config's version is ignored. That does not stop Herald: the published text still stands. */
export function configuredProblem({ version }: Draft, outcome: ConfiguredOutcome): Problem | undefined {
  const problems: Partial<Record<ConfiguredOutcome, Problem>> = {
    differs: [
      `The files of version ${version} differ from what was published, and the published text is still served.`,
      'To publish the change, save it as a new version and raise user_consent.version.',
    ],
    older: [
      `Version ${version} in the config is older than a published one, and is ignored.`,
      'Raise user_consent.version.',
    ],
    overtakes: [
      `Version ${version} in the config is not published, because an older version is scheduled and would replace it.`,
      'Cancel that one with `herald policy cancel`, then send SIGHUP.',
    ],
  };
  return problems[outcome];
}

/** What is wrong with how a version that was published under rendering 1 is shown. */
export function renderingProblem(
  { version, notes }: ConfiguredDraft,
  outcome?: ConfiguredOutcome,
): Problem | undefined {
  const fix = 'What is already published is served as it was, but a new version needs this corrected.';
  if (notes?.refusal) return [notes.refusal.message, fix];
  if (outcome !== 'earlier_rendering') return undefined;
  return [
    `Version ${version} still reads as it did when an earlier Herald published it, with numbers or words ` +
      `that are not those of ${notes?.changedFile}.`,
    'To show it as written, save it as a new version and raise user_consent.version.',
  ];
}

/** Where readers may not see the files' words as they were written. */
export function readingProblems(draft: ConfiguredDraft, outcome: ConfiguredOutcome = 'published'): Problem[] {
  const { notes, version, documents } = draft;
  if (!notes) return [];
  const problems = [...notes.doubts].map((doubt): Problem => [
    doubt,
    `What was published as version ${version} is still served, and may be garbled. If it is, ${REPUBLISH}.`,
  ]);
  for (const [guess, page] of notes.guesses) {
    if (outcome === 'differs' && page !== WESTERN_PAGE) {
      problems.push([
        `${guess} Version ${version} was published with other text, and may be garbled.`,
        `Open its page. If it is garbled, ${REPUBLISH}.`,
      ]);
    } else if (outcome === 'published') problems.push([guess, 'Check that the page reads right.']);
  }
  // In any other case the files are not what readers see.
  if (outcome === 'published' || outcome === 'unchanged' || outcome === 'earlier_rendering') {
    const fix = `Correct the file. If version ${version} is published, save it as a new version.`;
    const losses = documents.flatMap((each) => configuredLosses(each, notes.pages.get(each.language)));
    for (const loss of losses) problems.push([loss, fix]);
  }
  return problems;
}
