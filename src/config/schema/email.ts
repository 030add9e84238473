// The keys that say how mail is secured: the mail server's certificate, and Herald's own signature.
import { createPrivateKey } from 'node:crypto';
import { z } from 'zod';
import { certificateFile, secret, text } from '../values.ts';

const DNS_NAME = /^[a-z\d]([a-z\d-]*[a-z\d])?(\.[a-z\d]([a-z\d-]*[a-z\d])?)*$/i;

export function emailTls(
  folder: string,
): z.ZodType<{ ca_file?: string[] | undefined; verify: boolean }, object> {
  return z
    .strictObject({
      ca_file: certificateFile(folder)
        .optional()
        .describe(
          "A file with the mail server's own certificate, or its authority's. Trusted in place of the public authorities.",
        ),
      verify: z.boolean().default(true).describe("If false, the mail server's certificate is not checked."),
    })
    .refine(
      ({ ca_file, verify }) => verify || !ca_file,
      'has ca_file, which `verify: false` would ignore. Remove one.',
    );
}

export const dkim = z.strictObject({
  selector: text
    .regex(DNS_NAME, 'is not a selector. Give the part of the DNS name before ._domainkey, such as herald.')
    .describe('The public key is in DNS at `SELECTOR._domainkey.DOMAIN`.'),
  domain: text
    .regex(DNS_NAME, 'is not a domain. Write it like example.org.')
    .optional()
    .describe('The domain that signs. Defaults to that of `email.from`.'),
  private_key: secret(
    text.refine(
      isRsaKey,
      'is not an RSA private key in PEM, of at least 1024 bits and with no passphrase. Make one with: openssl genrsa 2048',
    ),
  ).describe('An RSA private key, in PEM.'),
});

// With any other key, nodemailer would send the mail unsigned and say nothing.
function isRsaKey(pem: string): boolean {
  try {
    const { asymmetricKeyType, asymmetricKeyDetails } = createPrivateKey(pem);
    return asymmetricKeyType === 'rsa' && (asymmetricKeyDetails?.modulusLength ?? 0) >= 1024;
  } catch {
    return false;
  }
}
