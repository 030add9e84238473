import type { AppServiceOutput } from 'matrix-appservice-bridge';
import { z } from 'zod';
import { checkFile, type CheckedFile } from './check-file.ts';
import { baseUrl, headerToken, text } from './values.ts';

type Identity = Pick<AppServiceOutput, 'id' | 'url' | 'as_token' | 'hs_token' | 'sender_localpart'>;

export interface Registration extends Identity {
  path: string;
  rate_limited: boolean;
  userNamespaces: { regex: string; exclusive: boolean }[];
}

const namespaces = z
  .array(
    z.looseObject({
      regex: text.describe('The ids that the entry covers.'),
      exclusive: z.boolean().describe('Whether only this application service may use them.'),
    }),
  )
  .default([]);

// Open to other keys, which homeservers add for their own extensions. The tokens are not marked as
// secrets because the homeserver reads this file too, and knows no `as_token_path`.
const registrationSchema = z.looseObject({
  id: text.describe('A name that no other application service on the homeserver has.'),
  url: baseUrl.nullable().describe("Where the homeserver reaches Herald's internal listener, or null."),
  as_token: headerToken.describe('The token that Herald sends to the homeserver.'),
  hs_token: headerToken.describe('The token that the homeserver sends to Herald.'),
  sender_localpart: text
    .regex(/^[\w./~-]*$/, 'must be a bare localpart, such as notices, with no @ or server name.')
    .describe('The localpart of the user that the application service acts as.'),
  rate_limited: z.boolean().default(true),
  namespaces: z
    .looseObject({ users: namespaces, aliases: namespaces, rooms: namespaces })
    .describe('The users, aliases and rooms that the application service covers.'),
});

/** Not the bridge's `fromObject`, which checks nothing, and which every command would then have to load. */
export function checkRegistration(path: string): CheckedFile<Registration> {
  const schema = registrationSchema.transform((file) => {
    const { id, url, as_token, hs_token, sender_localpart, rate_limited } = file;
    const userNamespaces = file.namespaces.users.map(({ regex, exclusive }) => ({ regex, exclusive }));
    return { path, id, url, as_token, hs_token, sender_localpart, rate_limited, userNamespaces };
  });
  return checkFile(path, schema);
}
