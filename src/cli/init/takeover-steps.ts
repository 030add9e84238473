import { join } from 'node:path';
import { SYNAPSE_GRANTS, grantStatement } from '../../core/accounts/sources/synapse-grants.ts';
import { DEFAULT_HOST, DEFAULT_PORTS } from '../../config/schema.ts';
import { POLICY_LIST_PATH } from '../../core/policies/versions/urls.ts';
import { NOTICES_LOCALPART } from './registrations.ts';
import { registrationStep, startStep } from './steps.ts';
import { databaseUrl, resourceUrl } from '../../config/synapse/addresses.ts';
import { unreadConfD, type SynapseConfig } from '../../config/synapse/read.ts';
import {
  autoJoinsAs,
  hasOtherAppservice,
  replayGrants,
  trackingEffect,
  tracksAppserviceIps,
} from '../../config/synapse/settings.ts';

export const ADMIN_TOKEN_FILE = 'admin-token.txt';

/** What the admin has to do, in an order in which nobody is asked twice. */
export function takeoverSteps(
  synapse: SynapseConfig,
  folder: string,
  url: string,
  withModule: boolean,
): string {
  const { app_service_config_files: listed, server_notices, origins, files } = synapse;
  const steps = [
    databaseUrl(synapse) ? roleStep() : tokenStep(folder, url),
    registrationStep(folder, {
      where: `Set this in ${origins.app_service_config_files ?? files[0]}`,
      listed: listed ?? [],
      reserve: !server_notices,
      mayBeFirst: !hasOtherAppservice(synapse),
      withModule,
    }),
    synapse.user_consent && consentStep(synapse, withModule),
    `Restart Synapse. ${startStep(folder, files)}`,
    proxyStep(synapse),
  ];
  const numbered = steps.filter(Boolean).map((step, index) => `${index + 1}. ${step}`);
  return [...cautions(synapse, withModule).map((caution) => `Note: ${caution}`), ...numbered].join('\n\n');
}

function cautions(synapse: SynapseConfig, withModule: boolean): string[] {
  const { user_consent: consent, writtenVersion } = synapse;
  const confD = unreadConfD(synapse);
  return [
    confD &&
      `${confD} was not read. If Synapse is started with it, as on Debian, remove what was\n` +
        'written and run this again with that folder named too.',
    !withModule &&
      tracksAppserviceIps(synapse) &&
      "Synapse has track_appservice_user_ips, so a request in a user's name would\n" +
        `${trackingEffect(synapse)}. Until you set it to false, Herald tags a room only when its\n` +
        'user joins, ignores auto_join, and leaves m.accepted_terms as it is.',
    withModule &&
      synapse.origins.modules &&
      `Synapse has a list of modules in ${synapse.origins.modules}. Add Herald's entry to that list, since\n` +
        'a second list would replace it.',
    autoJoinsAs(synapse, synapse.server_notices?.system_mxid_localpart ?? NOTICES_LOCALPART) &&
      "The notices user is also Synapse's auto_join_mxid_localpart. Herald leaves the auto-join rooms alone,\n" +
        'but Synapse can rename them and post its own notices there. Give that job to another user.',
    !consent && 'Synapse has no user_consent, so Herald asks nobody until you publish a policy.',
    consent &&
      !consent.server_notice_content &&
      'Synapse sends no consent notice, so Herald sends none until you set\n' +
        'user_consent.server_notice_content in config.yaml.',
    consent &&
      writtenVersion &&
      writtenVersion !== consent.version &&
      `Synapse reads the unquoted version ${writtenVersion} as ${consent.version}, and its agreements and template go by that,\n` +
        `so Herald uses ${consent.version} too. Herald counts an agreement to any higher number as up to date: make the\n` +
        'next version higher than all before, and put it in quotes for Synapse.',
  ].filter((caution) => typeof caution === 'string');
}

function roleStep(): string {
  const grants = Object.keys(SYNAPSE_GRANTS) as (keyof typeof SYNAPSE_GRANTS)[];
  return `accounts.database_url in config.yaml holds Synapse's own database login. Herald only reads, so make it
   a read-only role in Synapse's database, and put that role and its password in the URL:

CREATE ROLE herald_ro LOGIN PASSWORD 'choose one';
${grants.map((name) => grantStatement(name, 'herald_ro')).join('\n')}
${replayGrants('herald_ro')}`;
}

function tokenStep(folder: string, url: string): string {
  return `Synapse is on SQLite, so Herald reads accounts and agreements through its admin API. Save a server
   admin's access token as ${join(folder, ADMIN_TOKEN_FILE)}, with mode 600. To get one, make an admin with
   "register_new_matrix_user --admin", and take access_token from the reply to:

curl ${url}/_matrix/client/v3/login \\
  -d '{"type":"m.login.password","identifier":{"type":"m.id.user","user":"NAME"},"password":"PASSWORD"}'`;
}

function consentStep(synapse: SynapseConfig, withModule: boolean): string {
  const { user_consent: consent, origins } = synapse;
  const relaying = Boolean(consent?.block_events_error || consent?.require_at_registration);
  const relay = (on: boolean): string =>
    `${on === relaying ? 'Leave' : 'Set'} user_consent.relay_to_synapse ${on === relaying ? 'at' : 'to'} ${on} in config.yaml.`;
  const blocking = withModule
    ? '\n      - To have the module block users who have not agreed, set synapse_module.block to true in config.yaml.'
    : '';
  const listeners = origins.listeners ?? 'its config';
  return `Choose one of these. Either way, keep server_notices and form_secret in Synapse as they are.

   A. Herald takes over fully. Nobody is blocked, and registration has no terms stage.
      - Remove the user_consent section from ${origins.user_consent}.
      - Remove consent from the resources of the listeners in ${listeners}.
      - ${relay(false)}${blocking}

   B. Synapse keeps block_events_error and require_at_registration, and Herald does the asking.
      - Remove only server_notice_content from user_consent in ${origins.user_consent}.
      - ${resourceUrl(synapse, 'consent') ? 'Keep consent in' : 'Add consent to'} the resources of a listener without TLS in ${listeners}.
      - ${relay(true)}
      - For each new version, publish it in Herald first, then raise it in Synapse.`;
}

function proxyStep({ public_baseurl, server_name }: SynapseConfig): string {
  const base = (public_baseurl ?? `https://${server_name}/`).replace(/\/?$/, '/');
  const prefix = URL.canParse(base) ? new URL(base).pathname : '/';
  const location = (match: string, path: string): string => `location ${match} ${prefix}${path} {
  proxy_pass http://${DEFAULT_HOST}:${DEFAULT_PORTS.public}/${path};
  proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
  access_log off;  # query strings hold personal links
}`;
  return `In the reverse proxy for ${base}, send these paths to Herald. Links that Synapse
   has already sent then open Herald's page. For nginx:

${location('=', '_matrix/consent')}
${location('^~', POLICY_LIST_PATH)}
${location('^~', 'account')}`;
}
