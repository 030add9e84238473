import type { SynapseConfig } from '../config/synapse/read.ts';
import { trackingEffect, tracksAppserviceIps } from '../config/synapse/settings.ts';
import type { Config } from '../config/load.ts';
import { RECORDED_WITHIN_MS, type Homeserver } from '../matrix/homeserver.ts';
import { MODULE_GUIDE, moduleSuffices } from './acting.ts';
import { failure, warning, type Verdict } from './finding.ts';
import { readSynapseNumbers } from './synapse-database.ts';

const TURN_OFF = 'Set track_appservice_user_ips to false in Synapse, and restart it';

/**
 * Finds `track_appservice_user_ips`, with no request in any person's name. Undefined if there is nothing to say.
 * `loaded` is whether the homeserver knows Herald's token.
 */
export async function checkActivity(
  config: Config,
  homeserver: Homeserver,
  file: SynapseConfig | undefined,
  loaded: boolean,
): Promise<Verdict | undefined> {
  if (!config.homeserver.tag_registration || (loaded && (await moduleSuffices(config)))) return undefined;
  const seen = loaded ? await homeserver.tracksAppservices() : undefined;
  const cannotSee = loaded && seen === undefined;
  const configured = file !== undefined && tracksAppserviceIps(file);
  const tracks = seen || configured || (cannotSee && (await isRecorded(config, homeserver, file)));
  if (!tracks) return undefined;

  const cause = `Synapse has track_appservice_user_ips, so a request in a user's name would ${trackingEffect(file)}.`;
  if (cannotSee) {
    return failure(
      `${cause} Herald makes such requests, because it cannot see that setting: /_matrix/client/v3/admin/whois does not work at homeserver.url.`,
      `${TURN_OFF}. Or let Herald reach that path, or remove homeserver.tag_registration.`,
    );
  }
  return warning(
    `${cause} Herald therefore tags a room only when its user joins, ${config.server_notices.auto_join ? 'ignores auto_join, ' : ''}and leaves m.accepted_terms as it is.`,
    `${TURN_OFF}. Herald notices within six minutes. Or install the module, whose acts never count: see ${MODULE_GUIDE}.`,
  );
}

/** Whether Synapse's database shows the requests that Herald has just made as the notices user. */
async function isRecorded(
  config: Config,
  { userId }: Homeserver,
  file: SynapseConfig | undefined,
): Promise<boolean> {
  const query = `SELECT max(last_seen) FROM user_ips WHERE user_id = '${userId.replaceAll("'", "''")}'`;
  const [lastSeen] = (await readSynapseNumbers(config, file, query)) ?? [];
  return Date.now() - (lastSeen ?? 0) < RECORDED_WITHIN_MS;
}
