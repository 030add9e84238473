// What the identity service's routes and channels share.
import type { FastifyRequest } from 'fastify';
import type { Locale } from '../../config/locales.ts';
import type { Config } from '../../config/load.ts';
import { HeraldError } from '../../runtime/errors.ts';
import type { Log } from '../../runtime/log.ts';
import type { AuthenticationParts } from '../terms/authentication.ts';

export const V2 = '/_matrix/identity/v2';

export const JSON_ONLY = { bodyLimit: 16 * 1024 };
/** For the routes that the specification still lets take a form. */
export const JSON_OR_FORM = { ...JSON_ONLY, config: { takesForm: true } };

export type IdentityParts = AuthenticationParts & { config: Config; log: Log };

/** Returns whose token the request has, if they have accepted the terms. */
export type CallerOf = (request: FastifyRequest) => Promise<string>;

/** The part of a route's path that names the kind of address. */
export const CHANNELS = ['email', 'msisdn', 'did'] as const;
export type ChannelName = (typeof CHANNELS)[number];

/** Reads the body of a `requestToken`, or refuses it. */
export type Channel = (body: unknown) => Challenge;

/** An address to be proven, in its canonical form, and the way to get a token to whoever holds it. */
export interface Challenge {
  medium: string;
  address: string;
  /** Only a higher one sends again. Without one, every request does. */
  attempt?: number;
  /** Added to the reply. */
  extras?: object;
  /** Opening `link` submits the token. Returns the token in encrypted form, if the client is to fetch it. */
  send(message: { token: string; link: string; userId: string; locale: Locale }): Promise<string | void>;
}

/** An error with one of the specification's codes. */
export function refusal(errcode: `M_${string}`, message: string, status = 400): HeraldError {
  return new HeraldError(message, { errcode, status });
}
