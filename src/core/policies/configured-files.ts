// Reads the files in `user_consent.template_dir`, and reports what readers would not see as it was written.
import type { Config } from '../../config/load.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { decodeOrDoubt, MAX_TEXT_BYTES } from '../../text/decode.ts';
import { WESTERN_PAGE } from '../../text/languages.ts';
import { readFileUpTo } from '../../text/read-file.ts';
import type { Draft } from './draft.ts';
import { configuredLosses } from './documents/inspect.ts';
import type { ConfiguredOutcome } from './publish.ts';

const REPUBLISH = 'save the files in UTF-8 as a new version, and raise user_consent.version';

type ReadDraft = Draft & { reading?: FileReading };

/**
 * Whether a file that may be garbled is an error depends on the database: a new version must not be published,
 * but one that already is must not keep Herald from starting. So reading only takes notes.
 */
export class FileReading {
  /** Each names a file that was read as Windows-1252 for want of better, and the fix. */
  readonly doubts = new Set<string>();
  /** The code page that each message says was guessed. */
  readonly guesses = new Map<string, string>();
  /** What each language's template shows to the public. */
  readonly pages = new Map<string, string>();

  constructor(config: Pick<Config, 'encoding'>) {
    // The policy's name comes from there.
    if (config.encoding?.doubtful) this.doubts.add(config.encoding.message);
  }

  read(path: string, language: string): string {
    const { text, doubt } = decodeOrDoubt(readFileUpTo(path, MAX_TEXT_BYTES), path, {
      language,
      markup: !/\.(md|txt)$/i.test(path),
      onGuess: (message, page) => this.guesses.set(message, page),
    });
    if (doubt) this.doubts.add(doubt.message);
    return text;
  }
}

/** Throws if the version is new and may be garbled. `outcome` is what publishing it would do. */
export function requireSureReading(
  { reading, version }: ReadDraft,
  outcome: ConfiguredOutcome = 'published',
): void {
  if (outcome !== 'published' || !reading?.doubts.size) return;
  throw new HeraldError([`Version ${version} is not published.`, ...reading.doubts].join('\n  '));
}

/** What the admin should know about how the version's files read, each with its fix. */
export function readingProblems(
  draft: ReadDraft,
  outcome: ConfiguredOutcome = 'published',
): [string, string][] {
  const { reading, version, documents } = draft;
  if (!reading) return [];
  const problems = [...reading.doubts].map((doubt): [string, string] => [
    doubt,
    `What was published as version ${version} is still served, and may be garbled. If it is, ${REPUBLISH}.`,
  ]);
  for (const [guess, page] of reading.guesses) {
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
    const losses = documents.flatMap((each) => configuredLosses(each, reading.pages.get(each.language)));
    for (const loss of losses) problems.push([loss, fix]);
  }
  return problems;
}
