// The keys of the console, the account page and signing in to them.
import { z } from 'zod';
import { baseUrl, duration, text } from '../values.ts';

export const BUILT_IN_PROVIDERS = ['password', 'notice_link', 'api_token'];

const roleMembers = z.array(text).default([]);

export const consoleSettings = z.strictObject({
  baseurl: baseUrl
    .optional()
    .describe("Where browsers reach the internal listener. If unset, that listener's own address."),
  roles: z
    .strictObject({
      admin: roleMembers.describe('Local users who may do everything.'),
      policy_owner: roleMembers.describe('Local users who may read and publish.'),
      viewer: roleMembers.describe('Local users who may read.'),
    })
    .prefault({})
    .describe('Who may sign in, by full id or localpart. An API token has its own role.'),
});

export const accountPage = z.strictObject({
  enabled: z.boolean().default(true).describe('Serve the page.'),
});

export const signin = z.strictObject({
  session_lifetime: duration('1y').prefault('12h').describe('How long a sign-in lasts.'),
  link_lifetime: duration('1h').prefault('15m').describe('How long a link in the notice room works.'),
  provider_timeout: duration('1m').prefault('10s').describe('How long a provider may take to reply.'),
  providers: z
    .array(
      z.strictObject({
        module: text.describe(
          '`password`, `notice_link`, `api_token`, the path of a JavaScript module, or the name of a package.',
        ),
        config: z
          .record(z.string(), z.unknown())
          .default({})
          .describe("Given to the module's `parseConfig`."),
      }),
    )
    .min(1, 'is empty, so nobody could sign in. List a provider, or remove the key.')
    .prefault(BUILT_IN_PROVIDERS.map((module) => ({ module })))
    .describe('The ways to sign in, in the order that they are shown and tried.'),
});
