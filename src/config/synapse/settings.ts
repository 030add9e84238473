import { readFileSync } from 'node:fs';
import { locate, type SynapseConfig } from './read.ts';

// Settings of Synapse's that make an appservice costly or harmful. `init` and `doctor` both point them out.

export const SKIP_HISTORY =
  'UPDATE appservice_stream_position SET stream_ordering = (SELECT coalesce(max(stream_ordering), 0) FROM events);';

export function replayGrants(role: string): string {
  return `GRANT SELECT (stream_ordering) ON appservice_stream_position, events TO ${role};`;
}

/** Whether Synapse lists an appservice besides Herald's, whose files may be copies under any name. */
export function hasOtherAppservice(synapse: SynapseConfig): boolean {
  return (synapse.app_service_config_files ?? []).some((path) => kindOf(synapse, path) === 'other');
}

/** The path under which Synapse lists Herald's tag registration, if it does. */
export function listedTagRegistration(synapse: SynapseConfig): string | undefined {
  return synapse.app_service_config_files?.find((path) => kindOf(synapse, path) === 'tags');
}

function kindOf(synapse: SynapseConfig, path: string): 'main' | 'tags' | 'other' {
  try {
    const text = readFileSync(locate(synapse, 'app_service_config_files', path), 'utf8');
    const id = /^id: ["']?herald(-tags)?["']?\s*$/m.exec(text);
    if (!id) return 'other';
    return id[1] ? 'tags' : 'main';
  } catch {
    // Not readable from here, so its name has to do.
    if (!/herald|(^|\/)registration(-tags)?\.yaml$/i.test(path)) return 'other';
    return /tags\.yaml$/i.test(path) ? 'tags' : 'main';
  }
}

export function tracksAppserviceIps(synapse: SynapseConfig): boolean {
  return Boolean(synapse.track_appservice_user_ips);
}

/** What a tracked request does to the user in whose name it is made, to end a sentence. */
export function trackingEffect(synapse: SynapseConfig | undefined): string {
  if (!synapse) return 'make a dormant user look active, and count towards any limit on monthly active users';
  if (synapse.limit_usage_by_mau) return 'count a dormant user towards max_mau_value';
  if (synapse.mau_stats_only) return 'count a dormant user as a monthly active user';
  return 'make a dormant user look active';
}

/** Whether Synapse makes its auto-join rooms as this user, or invites people to them as this user. */
export function autoJoinsAs(synapse: SynapseConfig, localpart: string): boolean {
  const rooms = synapse.auto_join_rooms;
  return Array.isArray(rooms) && rooms.length > 0 && synapse.auto_join_mxid_localpart === localpart;
}
