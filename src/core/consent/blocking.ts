import { setTimeout as sleep } from 'node:timers/promises';
import { HeraldError } from '../../runtime/errors.ts';
import { compileText } from '../../text/template.ts';
import { blockedBy } from './behind.ts';
import { isDueTelling } from './blocked-notice.ts';
import type { ConsentParts } from './parts.ts';

const DEFAULT_ERROR = 'To go on using this server, please read and accept its policies at %(consent_uri)s';

// Well inside the module's own time limit, so that a slow source is not taken for Herald being down.
const SOURCE_WAIT_MS = 1000;

export type Verdict =
  | { verdict: 'allowed' | 'unknown' }
  | {
      verdict: 'blocked';
      error: string;
      consent_uri: string;
      notice_room: string | null;
      /** Asks the module to say so if it does refuse the user. A verdict alone may be only a look-up. */
      report: boolean;
    };

/** Makes the check of whether a local user is blocked. That is unknown for a new account while the source is down. */
export function createBlockCheck(parts: ConsentParts): (userId: string) => Promise<Verdict> {
  const { db, clock, config, mirror, links } = parts;
  const errorText = compileText(
    config.user_consent?.block_events_error ?? DEFAULT_ERROR,
    config.locate(['user_consent', 'block_events_error']),
    { placeholders: ['consent_uri', 'user_id'], nunjucks: true, html: false },
  );
  const isKnown = async (userId: string): Promise<boolean> =>
    (await db.query('SELECT FROM accounts WHERE user_id = $1', [userId], { prepare: true })).length > 0;
  const isBlocked = async (userId: string): Promise<boolean> =>
    (await blockedBy(db, userId, clock())).length > 0;

  return async (userId) => {
    if (await isKnown(userId)) {
      if (!(await isBlocked(userId))) return { verdict: 'allowed' };
      // They may have just agreed in the source. If it does not reply in time, the ledger decides.
      await inTime(mirror.refresh([userId]));
    } else if (!(await inTime(mirror.find([userId]))) && !(await isKnown(userId)))
      return { verdict: 'unknown' };
    if (!(await isBlocked(userId))) return { verdict: 'allowed' };
    const query = 'SELECT room_id FROM rooms WHERE user_id = $1 AND NOT retired';
    const [room] = await db.query<{ room_id: string }>(query, [userId]);
    const consent_uri = links.linkFor(userId);
    const error = errorText({ consent_uri, user_id: userId });
    const report = await isDueTelling(parts, userId);
    return { verdict: 'blocked', error, consent_uri, notice_room: room?.room_id ?? null, report };
  };
}

/** Returns whether the source replied soon enough. A late reply is still stored. */
async function inTime(reading: Promise<unknown>): Promise<boolean> {
  try {
    return await Promise.race([reading.then(() => true), sleep(SOURCE_WAIT_MS, false, { ref: false })]);
  } catch (error) {
    if (error instanceof HeraldError) return false;
    throw error;
  }
}
