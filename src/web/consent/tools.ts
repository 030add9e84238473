import type { Config } from '../../config/load.ts';
import { PublishedCache } from '../../core/policies/index.ts';
import type { Database } from '../../db/database.ts';
import type { Clock } from '../../runtime/clock.ts';
import type { Log } from '../../runtime/log.ts';
import { Layout } from '../page/layout.ts';
import { ChangeFinder } from './changes.ts';
import { Texts } from './texts.ts';

export interface PageParts {
  db: Database;
  config: Config;
  clock: Clock;
  log: Log;
}

/** What it takes to show policies. The consent page and the account page each have their own. */
export interface PageTools extends PageParts {
  cache: PublishedCache;
  layout: Layout;
  texts: Texts;
  changes: ChangeFinder;
}

export function pageTools(parts: PageParts, moreStyles?: string[]): PageTools {
  const [layout, texts] = [new Layout(parts.config, moreStyles), new Texts(parts.db)];
  return {
    ...parts,
    cache: new PublishedCache(parts.db),
    layout,
    texts,
    changes: new ChangeFinder(texts, layout),
  };
}
