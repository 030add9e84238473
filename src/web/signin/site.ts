import { listenerUrl, type Config } from '../../config/load.ts';
import type { Role } from '../../http/tokens.ts';

/** One of the two places that people sign in to. A session for one is worth nothing at the other. */
export interface Site {
  name: 'console' | 'account';
  /** Its address, with no trailing slash. */
  url: string;
  /** The path of that address, which starts every link, so that links work behind a path prefix. */
  path: string;
}

export interface Session {
  /** Undefined for an API token. */
  userId: string | undefined;
  /** The user id, or the name of the API token. */
  name: string;
  /** Read from the config at each request. Always set in the console, and never on the account page. */
  role: Role | undefined;
  /** What every form must post as `csrf`. */
  csrf: string;
}

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Served without a session. */
    anonymous?: boolean;
    /** Asked for by a script, so it gets a 401 in place of the sign-in page. */
    fragment?: boolean;
  }
  interface FastifyRequest {
    /** Null on anonymous routes. */
    session: Session;
  }
}

export function siteOf(config: Config, name: Site['name']): Site {
  const url =
    name === 'account'
      ? `${config.public_baseurl}account`
      : `${config.console.baseurl ?? listenerUrl(config.listeners.internal)}/console`;
  return { name, url, path: new URL(url).pathname };
}
