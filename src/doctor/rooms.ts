import type { SynapseConfig } from '../config/synapse/read.ts';
import { autoJoinsAs } from '../config/synapse/settings.ts';
import type { Config } from '../config/load.ts';
import type { Homeserver } from '../matrix/homeserver.ts';
import { ThroughModule } from '../matrix/through-module.ts';
import { probeToken } from '../http/tokens.ts';
import { isLobby } from '../core/rooms/index.ts';
import { ok, warning, type Verdict } from './finding.ts';

const LARGEST_ROOMS = 10;

const SYNAPSE_DEFAULTS = {
  system_mxid_display_name: 'Server Notices',
  system_mxid_avatar_url: '',
  room_name: 'Server Notices',
  room_topic: '',
  room_avatar_url: '',
};

export async function checkEncryption(config: Config, homeserver: Homeserver): Promise<Verdict> {
  if (!(await homeserver.forcesEncryption())) return ok('the homeserver does not force it on notice rooms');
  const needed: string[] = [];
  if (!(await homeserver.register()).reserved)
    needed.push(
      `set Synapse's server_notices.system_mxid_localpart to ${config.server_notices.system_mxid_localpart}`,
    );
  if (!homeserver.admin) needed.push("set homeserver.admin_token to a server admin's access token");
  else if (!(await homeserver.admin.servesNoticeRoute(probeToken(config))))
    needed.push(
      'point homeserver.url at Synapse itself, as a proxy hides send_server_notice or routes it back to Herald',
    );
  if (needed.length === 0)
    return ok('Synapse forces it on new rooms, so Herald has Synapse make them without');
  return warning(
    'Synapse encrypts every room that Herald makes. Notices still arrive, in the clear, and clients may mark each one "Not encrypted".',
    `To have Synapse make the rooms instead, ${needed.join(', and ')}. Or set its encryption_enabled_by_default_for_room_type to invite. Existing rooms stay encrypted.`,
  );
}

/** Finds a room that the notices user shares with many. Undefined if there is no sign of one. */
export async function checkLobby(
  config: Config,
  homeserver: Homeserver,
  file: SynapseConfig | undefined,
  loaded: boolean,
): Promise<Verdict | undefined> {
  const configured = file && autoJoinsAs(file, config.server_notices.system_mxid_localpart);
  const found = loaded ? await findLobby(homeserver) : undefined;
  if (!configured && !found) return undefined;
  const encrypted = loaded && (await homeserver.forcesEncryption());
  return warning(
    `${found ? `The notices user is in ${found}, which is not a notice room` : "The notices user is Synapse's auto_join_mxid_localpart, so it is in the auto-join rooms"}. ` +
      'Herald writes nothing there, but Synapse can take such a room for the notice room of anyone in it, rename it, and post its own notices there.' +
      (encrypted
        ? ' Herald therefore cannot have Synapse make their rooms, and they get encrypted ones.'
        : ''),
    "Make another user Synapse's auto_join_mxid_localpart, give that user power in the room, and have the notices user leave it.",
  );
}

async function findLobby(homeserver: Homeserver): Promise<string | undefined> {
  // A token that does not work has a check of its own.
  const largest = await homeserver.admin?.largestRooms(LARGEST_ROOMS).catch(() => undefined);
  for (const roomId of largest ?? []) if (await isLobby(homeserver, roomId)) return roomId;
  return undefined;
}

/** For a Synapse with `limit_usage_by_mau`: whether it is kept from giving users a second notice room. */
export async function checkSecondRooms(config: Config): Promise<Verdict> {
  if (config.server_notices.made_by_synapse) return ok('Synapse makes the notice rooms, so it knows of each');
  if (
    await ThroughModule.from(config)
      ?.offer()
      .then(({ abilities }) => abilities.includes('one_room'))
  )
    return ok('the module tells Synapse of each room that Herald makes');
  return warning(
    "With limit_usage_by_mau, Synapse can overlook Herald's room, and make a second when it sends a notice itself. " +
      'Herald then moves to that room. A user who had joined the first keeps it, and nothing more arrives there.',
    "Install Herald's module, with its routes on Synapse's main process. Or set homeserver.admin_token and server_notices.made_by_synapse.",
  );
}

export function checkStyle(config: Config, theirs: NonNullable<SynapseConfig['server_notices']>): Verdict {
  const keys = (Object.keys(SYNAPSE_DEFAULTS) as (keyof typeof SYNAPSE_DEFAULTS)[]).filter((key) => {
    const [ours, its] = [config.server_notices[key] ?? '', theirs[key] ?? SYNAPSE_DEFAULTS[key]];
    // A local image has no mxc:// URI to compare until it is uploaded.
    const local = key.endsWith('_url') && ours !== '' && !ours.startsWith('mxc://');
    return local ? its === '' : ours !== its;
  });
  if (keys.length === 0) return ok('Synapse and Herald give notice rooms the same look');
  return warning(
    `Synapse's server_notices differs in ${keys.join(', ')}. When Synapse sends a notice itself it resets the room, and users see Herald change it back.`,
    'Give these keys the same values in both configs.',
  );
}
