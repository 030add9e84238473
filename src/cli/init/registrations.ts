import { AppServiceRegistration } from 'matrix-appservice-bridge';
import { Document, visit } from 'yaml';
import { DEFAULT_HOST, DEFAULT_PORTS } from '../../config/schema.ts';

export const NOTICES_LOCALPART = 'notices';

export function mainRegistration(serverName: string): string {
  const registration = withFreshTokens(
    'herald',
    NOTICES_LOCALPART,
    `http://${DEFAULT_HOST}:${DEFAULT_PORTS.internal}`,
  );
  registration.addRegexPattern('users', `^@${NOTICES_LOCALPART}:${escapeRegex(serverName)}$`, true);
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

export function tagRegistration(serverName: string): string {
  const registration = withFreshTokens('herald-tags', `${NOTICES_LOCALPART}-tags`, null);
  registration.addRegexPattern('users', `^@[^:]+:${escapeRegex(serverName)}$`, false);
  return commented(
    registration.getOutput(),
    [
      "Optional. The m.server_notice tag is part of each user's own account data, so setting it means",
      "acting as that user. The as_token below can act as ANY local user: guard it like an admin's.",
      'Herald uses it to tag notice rooms and, if auto_join is on, to join them.',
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

function commented(values: object, header: string[], comments: Record<string, string>): string {
  // Synapse reads YAML 1.1, in which more spellings need quotes.
  const document = new Document(values, { version: '1.1' });
  document.commentBefore = header.map((line) => ` ${line}`).join('\n');
  visit(document, {
    Scalar(role, node) {
      const comment = role === 'key' ? comments[String(node.value)] : undefined;
      if (comment) Object.assign(node, { commentBefore: ` ${comment}`, spaceBefore: true });
    },
  });
  return document.toString({ lineWidth: 0, directives: false });
}

function escapeRegex(serverName: string): string {
  return serverName.replace(/[.[\]]/g, '\\$&');
}
