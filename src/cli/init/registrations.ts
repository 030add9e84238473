import { AppServiceRegistration, type AppServiceOutput } from 'matrix-appservice-bridge';
import { DEFAULT_HOST, DEFAULT_PORTS } from '../../config/schema.ts';
import { commented } from './yaml-text.ts';

export const NOTICES_LOCALPART = 'notices';
export const MODULE_TOKEN_FILE = 'module-token.txt';

/** The files that both Herald and the homeserver read. */
export function sharedFiles(
  serverName: string,
  withModule: boolean,
  localpart = NOTICES_LOCALPART,
): Record<string, string> {
  return {
    'registration.yaml': mainRegistration(serverName, localpart),
    ...(withModule
      ? { [MODULE_TOKEN_FILE]: `${AppServiceRegistration.generateToken()}\n` }
      : { 'registration-tags.yaml': tagRegistration(serverName, localpart) }),
  };
}

export function mainRegistration(serverName: string, localpart = NOTICES_LOCALPART): string {
  const url = `http://${DEFAULT_HOST}:${DEFAULT_PORTS.internal}`;
  const regex = `^@${escapeRegex(localpart)}:${escapeRegex(serverName)}$`;
  return commented(
    // The library writes this key under its unstable name only.
    { ...withFreshTokens('herald', localpart, url, { regex, exclusive: true }), receive_ephemeral: true },
    ['Registers Herald with the homeserver. Both read this file; restart both after changing it.'],
    {
      hs_token: 'Secrets: the homeserver sends the first to Herald, and Herald the second to the homeserver.',
      url: "Where the homeserver reaches Herald's internal listener.",
      sender_localpart:
        "The notices user. Give Synapse's server_notices.system_mxid_localpart the same value.",
      namespaces: "Only the notices user: a wider namespace would send other users' events to Herald.",
      receive_ephemeral: 'Asks for the read receipts in notice rooms.',
    },
  );
}

function tagRegistration(serverName: string, localpart: string): string {
  // An old account's localpart may be empty.
  const everyone = { regex: `^@[^:]*:${escapeRegex(serverName)}$`, exclusive: false };
  return commented(
    withFreshTokens('herald-tags', `${localpart}-tags`, null, everyone),
    [
      "Optional. The m.server_notice tag is part of each user's own account data, so setting it means",
      "acting as that user. The as_token below can act as ANY local user: guard it like an admin's.",
      'Herald uses it only to tag notice rooms, for auto_join, and to update m.accepted_terms.',
      "Herald's Synapse module does the same without this file: see docs/guides/module.md.",
    ],
    {
      url: 'Null, so that the homeserver sends no events for this registration.',
      namespaces: 'Not exclusive, so that people can still register.',
    },
  );
}

function withFreshTokens(
  id: string,
  sender_localpart: string,
  url: string | null,
  users: { regex: string; exclusive: boolean },
): AppServiceOutput {
  const as_token = AppServiceRegistration.generateToken();
  const hs_token = AppServiceRegistration.generateToken();
  const fields = { id, url, as_token, hs_token, sender_localpart, rate_limited: false };
  return AppServiceRegistration.fromObject({ ...fields, namespaces: { users: [users] } }).getOutput();
}

function escapeRegex(name: string): string {
  return name.replace(/[.+[\]]/g, '\\$&');
}
