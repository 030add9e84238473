import { HeraldError } from '../../../runtime/errors.ts';
import { versionHash, type Draft, type StoredVersion } from '../../../core/policies/index.ts';

/** A policy's versions, as a form carries them, to tell later what its author has not seen. */
export function marksOf(history: StoredVersion[]): string {
  return history.map(markOf).join(' ');
}

/** Refuses a draft that would replace, or was compared with, something other than what its author saw. */
export function requireNothingNew(seen: string, draft: Draft, history: StoredVersion[]): void {
  const { policy_id, version } = draft;
  const marks = seen.split(' ');
  const stored = history.find((each) => each.version === version);
  const unseen = history.filter((each) => !marks.includes(markOf(each)));
  // The same form, sent again.
  if (stored && unseen.includes(stored) && stored.sha256 === versionHash(draft)) return;

  const sentences = unseen.map((each) => {
    const by = each.published_by ? ` by ${each.published_by}` : '';
    return `Version ${each.version} was ${verbOf(each)}${by} while you were working.`;
  });
  if (sentences.length === 0 && marksOf(history) !== seen) {
    sentences.push('A scheduled version was cancelled while you were working.');
  }
  if (seen === '' && history.length > 0) {
    throw conflict(
      `There is already a policy with the short name ${policy_id}. Choose another, or publish a new version from that policy's page.`,
    );
  }
  if (stored)
    sentences.push(`The number ${version} is taken by a ${verbOf(stored)} version, so give yours another.`);
  if (sentences.length > 0) {
    throw conflict(
      `${sentences.join(' ')} Yours is not published, and your text is kept below. Review it again.`,
    );
  }
}

function markOf(each: StoredVersion): string {
  return `${each.version}:${each.sha256.slice(0, 12)}:${verbOf(each)}`;
}

function verbOf({ state }: StoredVersion): string {
  return state === 'scheduled' ? 'scheduled' : 'published';
}

function conflict(message: string): HeraldError {
  return new HeraldError(message, { status: 409 });
}
