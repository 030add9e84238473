import type { Role } from '../../http/tokens.ts';

export interface Session {
  /** Undefined for an API token. */
  userId: string | undefined;
  /** The user id, or the name of the API token. */
  name: string;
  /** As the config has it now. Always set in the console, and never on the account page. */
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
