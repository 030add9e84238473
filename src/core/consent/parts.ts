import type { Config } from '../../config/load.ts';
import type { Database } from '../../db/database.ts';
import type { Clock } from '../../runtime/clock.ts';
import type { Log } from '../../runtime/log.ts';
import type { AccountMirror } from '../accounts/index.ts';
import type { NoticeKinds } from '../notices/index.ts';
import type { ConsentContent } from './asking/content.ts';
import type { ConsentLinks } from './links.ts';

interface All {
  db: Database;
  config: Config;
  clock: Clock;
  log: Log;
  mirror: AccountMirror;
  kinds: NoticeKinds;
  links: ConsentLinks;
  consentContent: ConsentContent;
  wake: () => void;
}

/** The named parts of the service. */
export type ConsentParts<Names extends keyof All = keyof All> = Pick<All, Names>;
