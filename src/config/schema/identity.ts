// The keys of the identity service.
import { z } from 'zod';
import { baseUrl, headerToken, secret, text } from '../values.ts';

const sms = z.strictObject({
  webhook_url: secret(
    z.string().refine((value) => {
      const url = URL.parse(value);
      return url !== null && /^https?:$/.test(url.protocol) && !url.username && !url.password;
    }, 'is not an http:// or https:// URL with no user name or password. Give a credential as `token`.'),
  ).describe('Is posted `{ "to": "+...", "text": "...", "code": "..." }` for each message.'),
  token: secret(headerToken).optional().describe('Sent to the webhook as a bearer token.'),
  countries: z
    .array(text.regex(/^[A-Z]{2}$/, 'is not a country code. Write it like GB or DE.'))
    .optional()
    .describe('The countries that messages may go to. If unset, any.'),
});

export const identity = z.strictObject({
  enabled: z.boolean().default(false).describe('Serve the Identity Service API on the public listener.'),
  sms: sms.optional().describe('How codes reach phones. If unset, phone numbers are refused.'),
  did_resolver_url: baseUrl
    .optional()
    .describe(
      'A universal resolver, without `/1.0/identifiers`. If unset, only `did:key` and `did:jwk` work.',
    ),
  next_link_origins: z
    .array(baseUrl.refine((url) => url === URL.parse(url)?.origin, 'has a path. Remove it.'))
    .default([])
    .describe('The sites that a `next_link` may lead to, such as `https://app.example.org`.'),
});
