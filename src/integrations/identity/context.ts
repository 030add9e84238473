import type { FastifyRequest } from 'fastify';
import type { Log } from '../../runtime/log.ts';
import type { AuthenticationParts } from '../terms/authentication.ts';
import type { SessionParts, Sessions } from './sessions.ts';

export const V2 = '/_matrix/identity/v2';

export const JSON_ONLY = { bodyLimit: 16 * 1024 };
/** For the routes that the specification still lets take a form. */
export const JSON_OR_FORM = { ...JSON_ONLY, config: { takesForm: true } };

export type IdentityParts = AuthenticationParts & SessionParts & { log: Log };

/** What the routes share. */
export interface Context extends IdentityParts {
  sessions: Sessions;
  /** Whose token the request has, if they have accepted the terms. */
  callerOf: (request: FastifyRequest) => Promise<string>;
}
