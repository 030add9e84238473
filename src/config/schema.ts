// Every key of config.yaml. To add one, add it here and run `npm run docs:config`.
import { z } from 'zod';
import type { JsonObject } from '../text/json.ts';
import { dkim, emailTls } from './schema/email.ts';
import { identity } from './schema/identity.ts';
import { accountPage, consoleSettings, signin } from './schema/signin.ts';
import { EVENT_CONTENT } from './shape.ts';
import {
  addressRange,
  avatar,
  baseUrl,
  chosenSecret,
  duration,
  existingFolder,
  folderOrPostgresUrl,
  headerToken,
  host,
  postgresUrl,
  secret,
  serverName,
  strongToken,
  text,
} from './values.ts';

export const DEFAULT_HOST = '127.0.0.1';
export const DEFAULT_PORTS = { public: 9300, internal: 9301 };

const homeserver = z.strictObject({
  url: baseUrl.describe("Where Herald reaches the homeserver's client API."),
  registration: text.describe('The registration file that the homeserver also loads.'),
  tag_registration: text
    .optional()
    .describe(
      'A second registration, for tagging notice rooms without the module. Its token can act as any local user.',
    ),
  admin_token: secret(headerToken).optional().describe("A Synapse admin's access token."),
  consent_url: baseUrl
    .optional()
    .describe(
      "Synapse's own consent page, for `relay_to_synapse`. If unset, `/_matrix/consent` under `url`.",
    ),
  request_timeout: duration('1h').prefault('60s').describe('How long to wait for the reply to one request.'),
});

const listenerHost = host.default(DEFAULT_HOST).describe('The address to listen on.');
const listenerPort = z.int().min(0).max(65535).describe('The port to listen on; 0 takes any free one.');
const trustedProxies = z
  .array(addressRange)
  .default(['127.0.0.0/8', '::1'])
  .describe('Addresses or ranges of the reverse proxies whose `X-Forwarded-For` is believed.');

const listeners = z.strictObject({
  public: z
    .strictObject({
      host: listenerHost,
      port: listenerPort.default(DEFAULT_PORTS.public),
      requests_per_minute: z
        .int()
        .min(0)
        .default(300)
        .describe('How many requests one client address may make to one replica. 0 lifts the limit.'),
      trusted_proxies: trustedProxies,
    })
    .prefault({})
    .describe('Serves the consent and account pages to browsers, and the terms and identity APIs.'),
  internal: z
    .strictObject({
      host: listenerHost,
      port: listenerPort.default(DEFAULT_PORTS.internal),
      trusted_proxies: trustedProxies,
    })
    .prefault({})
    .describe(
      'Serves the homeserver, the admin API, the console, `/health` and `/metrics`. Keep it off the internet.',
    ),
});

const apiToken = z.strictObject({
  name: text.describe('Who or what uses the token. Unique.'),
  role: z.enum(['admin', 'policy_owner', 'viewer']).describe('What the token may do.'),
  token: secret(strongToken).describe('The bearer token: unique, and at least 16 characters.'),
});

const accounts = z.strictObject({
  source: z
    .enum(['manual', 'synapse_database', 'synapse_admin_api', 'sql'])
    .default('manual')
    .describe('Where the list of accounts comes from. `synapse_admin_api` needs `homeserver.admin_token`.'),
  database_url: secret(postgresUrl)
    .optional()
    .describe('The PostgreSQL database to read, for `synapse_database` and `sql`. Use a read-only role.'),
  query: text
    .optional()
    .describe(
      'For `sql`: a `SELECT` that returns `user_id`, and optionally `consent_version` and other columns.',
    ),
  poll_interval: duration('1d').prefault('5s').describe('How often to look for new accounts and agreements.'),
  sweep_size: z
    .int()
    .min(1)
    .max(20_000)
    .optional()
    .describe('Known accounts re-read per poll. If unset, 1000 from a database and 100 from the admin API.'),
});

const delivery = z.strictObject({
  pace: z
    .enum(['gentle', 'full'])
    .default('gentle')
    .describe('`gentle` leaves the homeserver room for its users; `full` sends as fast as it will go.'),
  max_attempts: z
    .int()
    .min(1)
    .max(1000)
    .default(10)
    .describe(
      'Tries before a delivery is marked as failed. A consent notice is held and tried again instead.',
    ),
});

const log = z.strictObject({
  level: z
    .enum(['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'])
    .default('info')
    .describe('The least severe level that is logged.'),
  format: z
    .enum(['auto', 'json', 'pretty'])
    .default('auto')
    .describe('`auto` is `pretty` on a terminal and `json` elsewhere.'),
});

const noticeContent = z
  .looseObject({
    msgtype: text.default('m.text').describe('The Matrix message type.'),
    body: text.describe('The message as plain text.'),
    format: text.optional().describe('`org.matrix.custom.html` when there is a `formatted_body`.'),
    formatted_body: text.optional().describe('The message as HTML. Values put into it are escaped.'),
  })
  .meta({ title: EVENT_CONTENT })
  // The YAML reader yields nothing but JSON.
  .transform((content) => content as JsonObject & { msgtype: string; body: string });

const LANGUAGE_TAG = /^[A-Za-z]{2,8}([-_][A-Za-z\d]{1,8})*$/;
const languageTag = text.regex(LANGUAGE_TAG, 'is not a language tag. Write it like en or pt-BR.');

const contentByLanguage = z.record(languageTag, noticeContent).default({});

const ownWording = {
  content: noticeContent.optional().describe("The message. If unset, Herald's own wording."),
  content_by_language: contentByLanguage.describe(
    'The message for users of other languages, by language tag.',
  ),
};

const reminders = z.strictObject({
  after: z
    .array(duration('1y'))
    .max(20)
    .refine(
      (times) => times.every((time, index) => time > (times[index - 1] ?? 0)),
      'must be in rising order.',
    )
    .default([])
    .describe('How long after the notice each reminder goes to those still behind, such as `[3d, 10d]`.'),
  ...ownWording,
});

const thankYou = z.strictObject({
  enabled: z.boolean().default(false).describe('Thank users who were asked, once nothing is outstanding.'),
  ...ownWording,
});

const blockedNotice = z.strictObject({
  enabled: z.boolean().default(true).describe('Send it.'),
  ...ownWording,
});

const synapseModule = z.strictObject({
  token: secret(strongToken).describe(
    'The secret that Herald and the module show each other. It is good for nothing else.',
  ),
  block: z
    .boolean()
    .default(true)
    .describe('With false, the module blocks nobody, and Herald only acts for users through it.'),
  blocked_notice: blockedNotice
    .prefault({})
    .describe('A notice that tells users who are refused why, at most once a day. On by default.'),
});

const emailText = z.strictObject({
  subject: text.describe('The subject line.'),
  body: text.describe('The plain text.'),
});

const email = z.strictObject({
  smtp_url: secret(
    z
      .string()
      .regex(/^smtps?:\/\/\S+$/, {
        error: 'is not an SMTP URL. Write it like smtp://localhost:25.',
        abort: true,
      })
      .refine(
        (url) => URL.canParse(url),
        'is not a URL. Check the port, and percent-encode signs in the password, such as # as %23.',
      ),
  ).describe('The mail server, as `smtp://user:password@host:587` or `smtps://`.'),
  from: text.regex(/^.*\S@\S.*$/, 'is not an email address.').describe("The sender's address."),
  after: duration('1y')
    .prefault('3d')
    .describe('How long after the notice those still behind get one email.'),
  content: emailText.optional().describe("The email. If unset, Herald's own wording."),
  content_by_language: z
    .record(languageTag, emailText)
    .default({})
    .describe('The email for users of other languages, by language tag.'),
});

/** The schema for a config file in `folder`, to which its paths are relative. */
// eslint-disable-next-line @typescript-eslint/explicit-function-return-type, @typescript-eslint/explicit-module-boundary-types -- Config is inferred from it
export function configSchema(folder: string) {
  const serverNotices = z.strictObject({
    system_mxid_localpart: text
      .optional()
      .describe("The notices user. Defaults to, and must equal, the registration's `sender_localpart`."),
    system_mxid_display_name: text.max(256).default('Server Notices').describe("The notices user's name."),
    system_mxid_avatar_url: avatar(folder)
      .optional()
      .describe("The notices user's avatar: an `mxc://` URI, or a local PNG, JPEG, GIF or WebP file."),
    room_name: text.max(255).default('Server Notices').describe('The name of each notice room.'),
    room_topic: z
      .string()
      .default('Official notices from the administrators of this server')
      .describe('The topic of each notice room.'),
    room_avatar_url: avatar(folder)
      .optional()
      .describe('The avatar of each notice room: an `mxc://` URI or a local image.'),
    auto_join: z
      .boolean()
      .default(false)
      .describe(
        "Accept the invite on the user's behalf. Needs `synapse_module` or `homeserver.tag_registration`.",
      ),
    made_by_synapse: z
      .boolean()
      .default(false)
      .describe(
        'Have Synapse make each notice room, which keeps it from making a second under `limit_usage_by_mau`. Needs `homeserver.admin_token`, and no room can be prepared. Not needed with the module.',
      ),
    room_version: z
      .enum(['10', '11', '12'])
      .optional()
      .describe("The version of new notice rooms. If unset, the homeserver's default."),
    welcome: z
      .strictObject({
        body: text.optional().describe('The message as plain text.'),
        markdown: text.optional().describe('The message as Markdown, in place of `body`.'),
        translations: z
          .record(languageTag, text)
          .optional()
          .describe('The same for other languages, by language tag.'),
      })
      .optional()
      .describe('A notice for each account that is created from now on.'),
    invite_back: z
      .enum(['when_needed', 'always'])
      .default('when_needed')
      .describe(
        'When to invite a user who joined and then left. `when_needed` is while an agreement is outstanding, or on the next notice.',
      ),
  });

  const userConsent = z.strictObject({
    template_dir: existingFolder(folder)
      .optional()
      .describe(
        'The folder that holds `<language>/<version>.md` or `.html`, and optionally `<language>/success.html`.',
      ),
    version: text
      .regex(/^[\w.~-]{0,255}$/, 'may hold only letters, digits and . _ ~ -, up to 255. Write it like 1.0.')
      .optional()
      .describe(
        'The version of `privacy_policy` to publish from `template_dir`. Always text: `1.10` is not `1.1`.',
      ),
    policy_name: text.default('Privacy Policy').describe('What the policy is called.'),
    default_language: languageTag.default('en').describe('The language shown when no other fits.'),
    server_notice_content: noticeContent
      .optional()
      .describe(
        "The message sent to users who are behind; it may have further keys. If unset: with `version`, as in Synapse, none is sent; without, Herald's own wording.",
      ),
    server_notice_content_by_language: contentByLanguage.describe(
      'That message for users of other languages, by language tag.',
    ),
    reminders: reminders.prefault({}).describe('Reminders for users who are still behind. Off by default.'),
    thank_you: thankYou.prefault({}).describe('A notice that thanks users for agreeing. Off by default.'),
    defer_dormant_after: duration('10y')
      .optional()
      .describe('Hold the notice for accounts not seen for this long, until they return.'),
    relay_to_synapse: z
      .boolean()
      .default(false)
      .describe(
        "Pass agreements to `privacy_policy` on to Synapse's own consent feature, so that its block lifts.",
      ),
    send_server_notice_to_guests: z.boolean().default(false).describe('Ask guest accounts too.'),
    exempt_users: z
      .array(text)
      .default([])
      .describe('Users who are never asked: full ids, localparts, or globs with `*` and `?`.'),
    block_events_error: text
      .optional()
      .describe('The error for users who are blocked until they accept. The Synapse module shows it.'),
    require_at_registration: z
      .boolean()
      .default(false)
      .describe(
        'Says that Synapse asks at sign-up, so Herald gives a new account 5 s to show that agreement.',
      ),
  });

  return z.strictObject({
    server_name: serverName.describe("The homeserver's name: the part of a user id after the colon."),
    public_baseurl: baseUrl
      .optional()
      .describe("Where browsers reach the public listener. If unset, that listener's own address."),
    form_secret: secret(chosenSecret)
      .optional()
      .describe(
        'Signs personal consent links; changing it breaks those already sent. Required with `user_consent`. If unset, Herald keeps one in its database.',
      ),
    database: secret(folderOrPostgresUrl(folder))
      .prefault('data')
      .describe(
        "Herald's own storage: a folder for the embedded database, or a `postgres://` URL as for `psql`.",
      ),
    homeserver: homeserver.describe('The homeserver, and how Herald is registered with it.'),
    listeners: listeners.prefault({}).describe("Herald's two HTTP listeners."),
    api_tokens: z
      .array(apiToken)
      .default([])
      .describe('Tokens for the admin API and the commands that call it.'),
    console: consoleSettings
      .prefault({})
      .describe('The web console, at `/console` on the internal listener.'),
    account_page: accountPage.prefault({}).describe("Users' own page, at `/account` on the public listener."),
    signin: signin.prefault({}).describe('How people sign in to the console and the account page.'),
    accounts: accounts.prefault({}).describe('How Herald learns who has an account.'),
    synapse_module: synapseModule
      .optional()
      .describe(
        "Herald's module in Synapse, which tags and joins notice rooms, and blocks users. Off if unset.",
      ),
    delivery: delivery.prefault({}).describe('How notices are sent.'),
    email: email
      .extend({
        tls: emailTls(folder).prefault({}).describe("How the mail server's certificate is checked."),
        dkim: dkim
          .optional()
          .describe('Signs all mail with DKIM, for a mail server that does not. Off if unset.'),
      })
      .optional()
      .describe(
        'Email to users who do not react to the consent notice or cannot get it, and to validate addresses. Off if unset.',
      ),
    identity: identity
      .prefault({})
      .describe('Verified addresses, through the Identity Service API. Off by default.'),
    locales_dir: existingFolder(folder)
      .optional()
      .describe("A folder of files such as `fr.json` that change Herald's own texts or add a language."),
    log: log.prefault({}).describe('The log, which goes to standard error.'),
    server_notices: serverNotices.prefault({}).describe("The notices user and rooms. Takes Synapse's keys."),
    user_consent: userConsent.optional().describe("The policy that users must accept. Takes Synapse's keys."),
  });
}

export type Settings = z.output<ReturnType<typeof configSchema>>;
