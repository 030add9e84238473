import { HeraldError } from '../../../runtime/errors.ts';
import { versionHash, type Draft, type StoredVersion } from '../../../core/policies/index.ts';

/** Sums up a policy's versions for a hidden field, which later shows whether they changed while its author typed. */
export function fingerprintsOf(history: StoredVersion[]): string {
  return history.map(fingerprintOf).join(' ');
}

/** Refuses a draft if a version was published, scheduled or cancelled since its author opened the form. */
export function requireNoConflict(seen: string, mine: Draft, history: StoredVersion[]): void {
  const { policy_id, version } = mine;
  const fingerprints = seen.split(' ');
  const stored = history.find((each) => each.version === version);
  const unseen = history.filter((each) => !fingerprints.includes(fingerprintOf(each)));
  // The same form, sent again.
  if (stored && unseen.includes(stored) && stored.sha256 === versionHash(mine)) return;

  const sentences = unseen.map((each) => {
    const by = each.published_by ? ` by ${each.published_by}` : '';
    return `Version ${each.version} was ${stateOf(each)}${by} while you were working.`;
  });
  if (sentences.length === 0 && fingerprintsOf(history) !== seen) {
    sentences.push('A scheduled version was cancelled while you were working.');
  }
  if (seen === '' && history.length > 0) {
    throw conflict(
      `There is already a policy with the short name ${policy_id}. Choose another, or publish a new version from that policy's page.`,
    );
  }
  if (stored)
    sentences.push(`The number ${version} is taken by a ${stateOf(stored)} version, so give yours another.`);
  if (sentences.length > 0) {
    throw conflict(
      `${sentences.join(' ')} Yours is not published, and your text is kept below. Review it again.`,
    );
  }
}

function fingerprintOf(each: StoredVersion): string {
  return `${each.version}:${each.sha256.slice(0, 12)}:${stateOf(each)}`;
}

function stateOf({ state }: StoredVersion): string {
  return state === 'scheduled' ? 'scheduled' : 'published';
}

function conflict(message: string): HeraldError {
  return new HeraldError(message, { status: 409 });
}
