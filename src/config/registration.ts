import { z } from 'zod';
import { checkFile, type CheckedFile } from './check-file.ts';
import { baseUrl, headerToken, text } from './values.ts';

export interface Registration {
  path: string;
  id: string;
  url: string | null;
  as_token: string;
  hs_token: string;
  sender_localpart: string;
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

export function checkRegistration(path: string): CheckedFile<Registration> {
  return checkFile(
    path,
    registrationSchema.transform((file) => ({
      path,
      id: file.id,
      url: file.url,
      as_token: file.as_token,
      hs_token: file.hs_token,
      sender_localpart: file.sender_localpart,
      rate_limited: file.rate_limited,
      userNamespaces: file.namespaces.users.map(({ regex, exclusive }) => ({ regex, exclusive })),
    })),
  );
}
