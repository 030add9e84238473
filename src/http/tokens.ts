import { createHmac, hash, timingSafeEqual } from 'node:crypto';
import type { Config } from '../config/load.ts';

export const ADMIN_API_PREFIX = '/_herald/admin/v1';

/** The errcode of a request whose Idempotency-Key is held by one that has not ended. */
export const STILL_RUNNING = 'HERALD_STILL_RUNNING';

/** Each may do all that those before it may. */
export const ROLES = ['viewer', 'policy_owner', 'admin'] as const;
export type Role = (typeof ROLES)[number];

export interface ApiToken {
  name: string;
  role: Role;
  token: string;
}

export type Caller = Omit<ApiToken, 'token'>;

/** Hashing first makes the lengths equal, so that not even the length shows in the time taken. */
export function sameSecret(given: string, expected: string): boolean {
  return timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', expected, 'buffer'));
}

export function bearerToken(authorization: string | undefined): string | undefined {
  return /^Bearer +(\S+)$/i.exec(authorization ?? '')?.[1];
}

/** With no admin token configured, one is derived, so the commands work for whoever can read the config. */
export function apiTokens({ api_tokens, homeserver }: Config): ApiToken[] {
  if (api_tokens.some(({ role }) => role === 'admin')) return api_tokens;
  return [
    ...api_tokens,
    { name: 'command line', role: 'admin', token: derive(homeserver, 'herald command line') },
  ];
}

/** Grants nothing. Herald knows it and Synapse does not, so a request with it shows where a reverse proxy leads. */
export function probeToken({ homeserver }: Config): string {
  return derive(homeserver, 'herald probe');
}

function derive({ registration }: Config['homeserver'], purpose: string): string {
  return createHmac('sha256', registration.as_token + registration.hs_token)
    .update(purpose)
    .digest('hex');
}

export function mayActAs(held: Role, needed: Role): boolean {
  return ROLES.indexOf(held) >= ROLES.indexOf(needed);
}
