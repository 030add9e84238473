import type { HeraldError } from '../../runtime/errors.ts';
import type { FileReading } from './configured-files.ts';
import type { Draft } from './draft.ts';

/** The config's version, with what was noticed while rendering its files. */
export interface RenderedDraft extends Draft {
  reading?: FileReading;
  /** Why it cannot be published. It stops nothing if the version was published under rendering 1. */
  refusal?: HeraldError | undefined;
  /** A file that rendering 1 shows with other words or numbers than its author wrote. */
  changedFile?: string | undefined;
}

/** Whether it matters which rendering this version was published under. */
export function dependsOnRendering({ refusal, changedFile }: RenderedDraft): boolean {
  return refusal !== undefined || changedFile !== undefined;
}

/** Throws if the version is about to be published with a refused template, or was published with a good one. */
export function requireRenderable({ refusal }: RenderedDraft, outcome = 'published'): void {
  if (refusal && (outcome === 'published' || outcome === 'unchanged')) throw refusal;
}

/** What is wrong with how the config's version is shown, and the fix. */
export function renderingProblem(draft: RenderedDraft, outcome = 'published'): [string, string] | undefined {
  const { version, refusal, changedFile } = draft;
  if (refusal) {
    return [
      refusal.message,
      'What is already published is served as it was, but a new version needs this corrected.',
    ];
  }
  if (outcome === 'earlier_rendering') {
    return [
      `Version ${version} still reads as it did when an earlier Herald published it, with numbers or words ` +
        `that are not those of ${changedFile}.`,
      'To show it as written, save it as a new version and raise user_consent.version.',
    ];
  }
  return undefined;
}
