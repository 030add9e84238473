import { join, resolve } from 'node:path';
import { AppServiceRegistration } from 'matrix-appservice-bridge';
import { loadConfig } from '../../config/load.ts';
import { DEFAULT_HOST, DEFAULT_PORTS } from '../../config/schema.ts';
import { baseUrl } from '../../config/values.ts';
import { compileConsentContent } from '../../core/consent/asking/content.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { readConfiguredVersion } from '../../core/policies/configured/read.ts';
import type { JsonObject } from '../../text/json.ts';
import { MODULE_TOKEN_FILE, sharedFiles } from './registrations.ts';
import { databaseUrl, resourceUrl } from '../../config/synapse/addresses.ts';
import { formSecretOf, locate, readSynapseConfig, type SynapseConfig } from '../../config/synapse/read.ts';
import type { InitOptions } from './run.ts';
import { successPageWarnings, withLiteralBraces } from './synapse-differences.ts';
import { readTemplates } from './synapse-templates.ts';
import { ADMIN_TOKEN_FILE, takeoverSteps } from './takeover-steps.ts';
import { writeNewFiles } from './write-files.ts';
import { commented } from './yaml-text.ts';

const NOTICE_KEYS = [
  'system_mxid_localpart',
  'system_mxid_display_name',
  'system_mxid_avatar_url',
  'room_name',
  'room_topic',
  'room_avatar_url',
  'auto_join',
];
const CONSENT_KEYS = [
  'version',
  'policy_name',
  'server_notice_content',
  'send_server_notice_to_guests',
  'block_events_error',
  'require_at_registration',
];

const HEADER =
  "Herald's configuration, carried over from Synapse's. docs/reference/configuration.md describes every key.";
const COMMENTS = {
  public_baseurl: 'Links already sent start with this and are signed with this secret. Keep both.',
  listeners:
    'The url in registration.yaml must lead to the internal listener. Keep that one off the internet.',
  database:
    "Herald's own storage. In production, use a PostgreSQL server: postgres://herald@localhost/herald",
  api_tokens: 'For the admin API and the commands that call it.',
  accounts: 'Where Herald reads accounts, their agreements, and who Synapse has already asked.',
  synapse_module: "Herald's module in Synapse. With block: true, it stops users who have not agreed.",
  server_notices: 'The notices user must stay the same, or everyone gets a second room.',
  user_consent: 'To change the policy, add a file under template_dir and raise the version.',
  relay_to_synapse: 'True while Synapse keeps its own user_consent section.',
};

/** Writes an installation that carries on where Synapse's own feature is, and returns the instructions to show. */
export function runTakeover(options: Partial<InitOptions> & { dir: string; fromSynapse: string[] }): string {
  const folder = resolve(options.dir);
  const synapse = readSynapseConfig(options.fromSynapse);
  if (options.serverName && options.serverName !== synapse.server_name) {
    throw new HeraldError(
      `--server-name is ${options.serverName}, but Synapse's is ${synapse.server_name}. Leave the option out.`,
    );
  }
  const url = options.homeserverUrl ? baseUrl.parse(options.homeserverUrl) : resourceUrl(synapse, 'client');
  if (!url) {
    throw new HeraldError(
      'Synapse has no listener that serves the client API on a port without TLS. ' +
        'Say where Herald can reach it with --homeserver-url.',
    );
  }
  const withModule = options.module ?? false;
  const consent = synapse.user_consent;
  const templates = consent
    ? readTemplates(locate(synapse, 'user_consent.template_dir', consent.template_dir))
    : new Map<string, Buffer>();
  const files = {
    'config.yaml': commented(settingsFor(synapse, url, withModule), [HEADER], COMMENTS),
    ...sharedFiles(synapse.server_name, withModule, synapse.server_notices?.system_mxid_localpart),
  };
  const copies = [...templates].map(([path, bytes]) => [join('policies', path), bytes] as const);
  writeNewFiles(folder, { ...files, ...Object.fromEntries(copies) });

  const written = [...Object.keys(files), ...(consent ? ['a copy of the templates in policies/'] : [])];
  const done = `Read ${synapse.files.join(', ')}\nWrote ${written.join(', ')} in ${folder}`;
  const problems = findProblems(join(folder, 'config.yaml'));
  return `${[done, takeoverSteps(synapse, folder, url, withModule), ...problems].join('\n\n')}\n`;
}

function settingsFor(synapse: SynapseConfig, url: string, withModule: boolean): object {
  const { server_name, user_consent: consent } = synapse;
  const database_url = databaseUrl(synapse);
  return {
    server_name,
    public_baseurl: synapse.public_baseurl ?? `https://${server_name}/`,
    form_secret: formSecretOf(synapse) || AppServiceRegistration.generateToken(),
    homeserver: {
      url,
      registration: 'registration.yaml',
      tag_registration: withModule ? undefined : 'registration-tags.yaml',
      // Herald refuses to start until the file is there, rather than run without knowing who has agreed.
      admin_token_path: database_url ? undefined : ADMIN_TOKEN_FILE,
      consent_url: separateConsentUrl(synapse, url),
    },
    listeners: {
      public: { host: DEFAULT_HOST, port: DEFAULT_PORTS.public },
      internal: { host: DEFAULT_HOST, port: DEFAULT_PORTS.internal },
    },
    database: 'data',
    api_tokens: [{ name: 'admin', role: 'admin', token: AppServiceRegistration.generateToken() }],
    accounts: { source: database_url ? 'synapse_database' : 'synapse_admin_api', database_url },
    synapse_module: withModule ? { token_path: MODULE_TOKEN_FILE, block: false } : undefined,
    server_notices: synapse.server_notices
      ? // Herald's default topic would cost an event in every adopted room.
        { room_topic: '', ...pick(synapse.server_notices, NOTICE_KEYS) }
      : undefined,
    user_consent: consent
      ? {
          template_dir: 'policies',
          ...pick(consent, CONSENT_KEYS),
          ...withLiteralBraces(pick(consent, ['server_notice_content', 'block_events_error'])),
          relay_to_synapse: Boolean(consent.block_events_error || consent.require_at_registration),
        }
      : undefined,
  };
}

/** Needed only where the consent page has a listener of its own. */
function separateConsentUrl(synapse: SynapseConfig, url: string): string | undefined {
  const [client, consent] = [resourceUrl(synapse, 'client'), resourceUrl(synapse, 'consent')];
  if (!consent || consent === client) return undefined;
  const page = new URL('/_matrix/consent', consent);
  // If Herald reaches Synapse under another name, as between containers, that holds for this port too.
  if (url !== client) page.hostname = new URL(url).hostname;
  return page.href;
}

function pick(section: JsonObject, keys: string[]): JsonObject {
  const entries = Object.entries(section);
  return Object.fromEntries(entries.filter(([key, value]) => keys.includes(key) && (value ?? '') !== ''));
}

/** Finds what Synapse accepts and Herald refuses, while the admin has not yet changed Synapse. */
function findProblems(path: string): string[] {
  try {
    const config = loadConfig(path);
    readConfiguredVersion(config);
    compileConsentContent(config);
    return successPageWarnings(config);
  } catch (error) {
    if (!(error instanceof HeraldError)) throw error;
    return [
      `Herald will not start until this is put right, so do it before changing Synapse.\n${error.message}`,
    ];
  }
}
