import type { AccountMirror } from '../accounts/index.ts';
import type { Clock } from '../../runtime/clock.ts';
import type { Config } from '../../config/load.ts';
import type { Sql } from '../../db/database.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { compileText } from '../../text/template.ts';
import type { ConsentLinks } from './links.ts';

const DEFAULT_ERROR = 'To go on using this server, please read and accept its policies at %(consent_uri)s';

// Well inside the module's own time limit, so that a slow source is not taken for Herald being down.
const SOURCE_WAIT_MS = 1000;

export interface VerdictParts {
  config: Config;
  db: Sql;
  clock: Clock;
  mirror: AccountMirror;
  links: ConsentLinks;
}

export type Verdict =
  | { verdict: 'allowed' | 'unknown' }
  | { verdict: 'blocked'; error: string; consent_uri: string; notice_room: string | null };

interface Standing {
  overdue: boolean;
  notice_room: string | null;
}

/** Answers whether a local user is blocked. It is unknown for a new account while the source cannot be read. */
export function createJudge(parts: VerdictParts): (userId: string) => Promise<Verdict> {
  const { config, mirror, links } = parts;
  const errorText = compileText(
    config.user_consent?.block_events_error ?? DEFAULT_ERROR,
    config.locate(['user_consent', 'block_events_error']),
    { placeholders: ['consent_uri', 'user_id'], nunjucks: true, html: false },
  );
  return async (userId) => {
    let standing = await standingOf(parts, userId);
    if (!standing || standing.overdue) {
      // They may have just agreed in the source. If it does not say in time, the ledger decides.
      const read = await inTime(standing ? mirror.refresh([userId]) : mirror.find([userId]));
      standing = await standingOf(parts, userId);
      if (!standing && !read) return { verdict: 'unknown' };
    }
    if (!standing?.overdue) return { verdict: 'allowed' };
    const consent_uri = links.linkFor(userId);
    const error = errorText({ consent_uri, user_id: userId });
    return { verdict: 'blocked', error, consent_uri, notice_room: standing.notice_room };
  };
}

async function standingOf({ db, clock }: VerdictParts, userId: string): Promise<Standing | undefined> {
  const [standing] = await db.query<Standing>(
    `SELECT EXISTS (SELECT FROM askable_accounts WHERE user_id = $1)
         AND EXISTS (SELECT FROM outstanding WHERE user_id = $1 AND (deadline IS NULL OR deadline <= $2))
         AS overdue,
       (SELECT room_id FROM rooms WHERE user_id = $1 AND NOT retired) AS notice_room
     FROM accounts WHERE user_id = $1`,
    [userId, clock()],
  );
  return standing;
}

/** Whether the source answered soon enough. A late answer is still stored. */
function inTime(reading: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, SOURCE_WAIT_MS, false);
    void reading
      .then(
        () => resolve(true),
        (error: Error) => (error instanceof HeraldError ? resolve(false) : reject(error)),
      )
      .finally(() => clearTimeout(timer));
  });
}
