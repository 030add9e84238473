import { listenerUrl, type Config } from '../../config/load.ts';

/** One of the two places that people sign in to. A session for one is worth nothing at the other. */
export interface Site {
  name: 'console' | 'account';
  /** Its address, with no trailing slash. */
  url: string;
  /** The path of that address, which starts every link, so that links work behind a path prefix. */
  path: string;
}

export function siteOf(config: Config, name: Site['name']): Site {
  const url =
    name === 'account'
      ? `${config.public_baseurl}account`
      : `${config.console.baseurl ?? listenerUrl(config.listeners.internal)}/console`;
  return { name, url, path: new URL(url).pathname };
}
