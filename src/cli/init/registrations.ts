import { AppServiceRegistration } from 'matrix-appservice-bridge';
import { DEFAULT_HOST, DEFAULT_PORTS } from '../../config/schema.ts';
import { commented } from './yaml-text.ts';

export const NOTICES_LOCALPART = 'notices';

export function registrationFiles(
  serverName: string,
  localpart: string = NOTICES_LOCALPART,
): Record<string, string> {
  return {
    'registration.yaml': mainRegistration(serverName, localpart),
    'registration-tags.yaml': tagRegistration(serverName, localpart),
  };
}

export function mainRegistration(serverName: string, localpart: string = NOTICES_LOCALPART): string {
  const registration = withFreshTokens(
    'herald',
    localpart,
    `http://${DEFAULT_HOST}:${DEFAULT_PORTS.internal}`,
  );
  registration.addRegexPattern('users', `^@${escapeRegex(localpart)}:${escapeRegex(serverName)}$`, true);
  return commented(
    // The library writes this key under its unstable name only.
    { ...registration.getOutput(), receive_ephemeral: true },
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
  const registration = withFreshTokens('herald-tags', `${localpart}-tags`, null);
  // An old account's localpart may be empty.
  registration.addRegexPattern('users', `^@[^:]*:${escapeRegex(serverName)}$`, false);
  return commented(
    registration.getOutput(),
    [
      "Optional. The m.server_notice tag is part of each user's own account data, so setting it means",
      "acting as that user. The as_token below can act as ANY local user: guard it like an admin's.",
      'Herald uses it only to tag notice rooms, for auto_join, and to update m.accepted_terms.',
    ],
    {
      url: 'Null, so that the homeserver sends no events for this registration.',
      namespaces: 'Not exclusive, so that people can still register.',
    },
  );
}

function withFreshTokens(id: string, localpart: string, url: string | null): AppServiceRegistration {
  const registration = new AppServiceRegistration(url);
  registration.setId(id);
  registration.setAppServiceToken(AppServiceRegistration.generateToken());
  registration.setHomeserverToken(AppServiceRegistration.generateToken());
  registration.setSenderLocalpart(localpart);
  registration.setRateLimited(false);
  return registration;
}

function escapeRegex(name: string): string {
  return name.replace(/[.+[\]]/g, '\\$&');
}
