import { HeraldError } from '../../../runtime/errors.ts';
import { versionHash, type Draft } from '../versions/draft.ts';
import type { StoredVersion } from '../versions/history.ts';
import { versionKey } from '../versions/order.ts';
import { exampleIn } from '../versions/example.ts';

/** The versions that would go in force just before and just after a new one. */
export interface Neighbours {
  before: StoredVersion | undefined;
  after: StoredVersion | undefined;
}

export function neighboursAt(history: StoredVersion[], time: Date): Neighbours {
  const later = history.filter((each) => each.state === 'scheduled' && each.scheduled_for! > time);
  return { before: history[history.length - later.length - 1], after: later[0] };
}

/** Refuses a draft that lacks its default language, holds the example, or has times that make no sense. */
export function requirePublishable(draft: Draft, history: StoredVersion[], now: Date): void {
  const { policy_id, version, default_language, asks, deadline, scheduled_for } = draft;
  if (!draft.documents.some(({ language }) => language === default_language)) {
    throw new HeraldError(
      `Version ${version} of ${policy_id} has no document in its default language, ${default_language}. ` +
        'Add one, or name another with --language (default_language in the API).',
    );
  }
  const example = exampleIn(draft);
  if (example) throw new HeraldError(example.join(' '));
  if (scheduled_for && scheduled_for <= now) {
    throw new HeraldError(
      `The time to publish, ${scheduled_for.toISOString()}, has passed. Give a later one, or none to publish now.`,
    );
  }
  const start = scheduled_for ?? now;
  if (deadline && deadline <= start) {
    throw new HeraldError(
      `The deadline, ${deadline.toISOString()}, is not after the publication, ${start.toISOString()}. Give a later one.`,
    );
  }
  if (asks) return;
  // A scheduled version does not count: it may yet be cancelled.
  if (!history.some(({ state }) => state === 'current')) {
    throw new HeraldError(
      `${policy_id} has no version in force, and a first version cannot be minor: nobody would be asked. ` +
        'Check the id, or publish it as an ordinary version.',
    );
  }
  if (deadline)
    throw new HeraldError('A minor version asks nobody, so it takes no deadline. Leave one of them out.');
}

export class OutOfOrder extends HeraldError {
  /** `problem` is the cause and the usual fix, with no full stop, and without the way to insist. */
  constructor(readonly problem: string) {
    super(`${problem}, or add --allow-older (allow_older in the API) if this is meant.`, { status: 409 });
  }
}

/** Publication order is what counts, but numbers that run backwards are most likely a typo. */
export function requireOrder({ policy_id, version }: Draft, { before, after }: Neighbours): void {
  if (before && runsBackwards(before.version, version)) {
    throw new OutOfOrder(
      `Version ${version} of ${policy_id} is not above ${before.version}, which it would replace. Raise it`,
    );
  }
  if (after && runsBackwards(version, after.version)) {
    throw new OutOfOrder(
      `Version ${after.version} of ${policy_id} is scheduled, and would replace ${version}. Cancel it first`,
    );
  }
}

// Versions such as "spring" and "autumn" have no order of their own.
function runsBackwards(first: string, second: string): boolean {
  const areNumbers = [first, second].every((version) => /^v?\d/i.test(version));
  return areNumbers && versionKey(second) <= versionKey(first);
}

/** What is allowed, but may not be meant. */
export function warningsAbout(draft: Draft, { before }: Neighbours): string[] {
  if (!before) return [];
  const lost = before.languages.filter((tag) => !draft.documents.some(({ language }) => language === tag));
  const isRepeat = draft.asks && before.sha256 === versionHash(draft);
  return [
    lost.length > 0 && `Version ${before.version} is also in ${lost.join(', ')}, and this one is not.`,
    isRepeat && `The text is the same as that of version ${before.version}, yet everyone is asked again.`,
  ].filter((warning) => warning !== false);
}
