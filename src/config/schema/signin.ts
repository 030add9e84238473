// The keys of the console, the account page and signing in to them.
import { z } from 'zod';
import { baseUrl, duration, text } from '../values.ts';

const holders = z.array(text).default([]);

export const consoleSettings = z.strictObject({
  baseurl: baseUrl
    .optional()
    .describe("Where browsers reach the internal listener. If unset, that listener's own address."),
  roles: z
    .strictObject({
      admin: holders.describe('Local users who may do everything.'),
      policy_owner: holders.describe('Local users who may read and publish.'),
      viewer: holders.describe('Local users who may read.'),
    })
    .prefault({})
    .describe('Who may sign in, by full id or localpart. An API token has its own role.'),
});

export const accountPage = z.strictObject({
  enabled: z.boolean().default(true).describe('Serve the page.'),
});

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type, @typescript-eslint/explicit-module-boundary-types -- Config is inferred from it
export function signin(_folder: string) {
  return z.strictObject({
    session_lifetime: duration('1y').prefault('12h').describe('How long a sign-in lasts.'),
  });
}
