import { AppServiceRegistration } from 'matrix-appservice-bridge';
import type { SynapseConfig } from '../config/synapse/read.ts';
import type { Config, Registration } from '../config/load.ts';
import { messageOf } from '../runtime/errors.ts';
import type { Log } from '../runtime/log.ts';
import { tokenProblem } from '../matrix/connection.ts';
import { Homeserver } from '../matrix/homeserver.ts';
import { TagRegistration } from '../matrix/tag-registration.ts';
import type { SynapseAdmin } from '../matrix/synapse-admin.ts';
import { MODULE_GUIDE, moduleSuffices } from './acting.ts';
import { checkActivity } from './activity.ts';
import { check, failure, ok, warning, type Finding, type Verdict } from './finding.ts';
import { checkPing } from './ping.ts';
import { checkReplay } from './replay.ts';
import { checkEncryption, checkLobby } from './rooms.ts';

const LOAD_IT = "Add it to the homeserver's app_service_config_files, and restart the homeserver.";
const SET_ADMIN_TOKEN = "Set homeserver.admin_token to a server admin's access token.";

export async function checkHomeserver(config: Config, homeserver: Homeserver, log: Log): Promise<Finding[]> {
  const problem = await tokenProblem(homeserver);
  if (problem) {
    const fix = `Check that the homeserver is up at ${config.homeserver.url}, and has loaded ${config.homeserver.registration.path}.`;
    return [{ check: 'as_token', ...failure(problem, fix) }];
  }
  const { admin } = homeserver;
  const loadTags = `${config.homeserver.tag_registration?.path}: ${LOAD_IT}`;
  return [
    { check: 'as_token', ...ok(`the homeserver knows Herald as ${homeserver.userId}`) },
    await check('hs_token', () => checkPing(config, homeserver, log)),
    await check('registration', () => checkRegistration(config)),
    await check('invites', () => checkInvites(config, homeserver)),
    await check('room tags', () => checkTags(config), loadTags),
    await check('encryption', () => checkEncryption(config, homeserver)),
    ...(admin ? [await check('admin_token', () => checkAdmin(admin), SET_ADMIN_TOKEN)] : []),
  ];
}

/** Herald's side effects on Synapse. These checks also run before it has loaded Herald, and report only problems. */
export async function checkSideEffects(config: Config, file: SynapseConfig | undefined): Promise<Finding[]> {
  const homeserver = new Homeserver(config);
  const loaded = (await tokenProblem(homeserver)) === undefined;
  const checks = {
    'history replay': () => checkReplay(config, file, loaded),
    'user activity': () => checkActivity(config, homeserver, file, loaded),
    lobby: () => checkLobby(config, homeserver, file, loaded),
  };
  const findings: Finding[] = [];
  for (const [name, run] of Object.entries(checks)) {
    const verdict = await run().catch((error: unknown) => failure(messageOf(error)));
    if (verdict) findings.push({ check: name, ...verdict });
  }
  return findings;
}

function checkRegistration({ homeserver: { registration }, server_name }: Config): Verdict {
  if (coversEveryone(registration, server_name)) {
    return warning(
      'Its user namespace covers everyone, so the homeserver sends Herald every event in every room.',
      `Narrow namespaces.users in ${registration.path} to the notices user.`,
    );
  }
  return registration.rate_limited
    ? warning('The homeserver may rate-limit Herald.', `Set rate_limited: false in ${registration.path}.`)
    : ok('covers only the notices user, with no rate limit');
}

async function checkInvites(config: Config, homeserver: Homeserver): Promise<Verdict> {
  if ((await homeserver.register()).reserved)
    return ok('the homeserver refuses rejections: the notices user is reserved');
  return warning(
    'The homeserver lets users reject the invite, so Herald sends it again within seconds.',
    `On Synapse, set server_notices.system_mxid_localpart to ${config.server_notices.system_mxid_localpart}, and it refuses rejections itself.`,
  );
}

async function checkTags(config: Config): Promise<Verdict> {
  if (await moduleSuffices(config)) return ok('rooms are tagged m.server_notice, through the module');
  const registration = config.homeserver.tag_registration;
  if (!registration) {
    return warning(
      'Rooms are not tagged m.server_notice, so clients list them as ordinary rooms.',
      config.synapse_module
        ? 'Mend what "acts for users" reports. Herald then tags the rooms that it has already made.'
        : `Install the module, as in ${MODULE_GUIDE}. Where that cannot be done, set homeserver.tag_registration to the registration-tags.yaml that \`herald init\` writes.`,
    );
  }
  await TagRegistration.from(config)?.checkToken();
  return coversEveryone(registration, config.server_name)
    ? ok('rooms are tagged m.server_notice, with the tag registration')
    : failure(
        'The tag registration does not cover local users.',
        `Widen namespaces.users in ${registration.path}.`,
      );
}

async function checkAdmin(admin: SynapseAdmin): Promise<Verdict> {
  await admin.listUsers('name', '0', 1);
  return ok("works on Synapse's admin API");
}

function coversEveryone({ url, userNamespaces }: Registration, serverName: string): boolean {
  const registration = new AppServiceRegistration(url);
  for (const { regex, exclusive } of userNamespaces) registration.addRegexPattern('users', regex, exclusive);
  return registration.isUserMatch(`@any.one:${serverName}`, false);
}
