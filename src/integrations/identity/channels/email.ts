import { domainToASCII } from 'node:url';
import { caseFold } from 'unicode-case-folding';
import { z } from 'zod';
import { isPlainAddress, Mailer } from '../../../mail/mailer.ts';
import { refusal, type Channel, type IdentityParts } from '../context.ts';
import { readParams, sendAttempt } from '../params.ts';

const MAX_LENGTH = 254;
const params = z.object({ email: z.string(), send_attempt: sendAttempt });

/** The specification's canonical form, in which `Strauß@Example.com` is `strauss@example.com`. */
export function foldEmail(typed: string): string {
  return caseFold(typed.trim());
}

export function emailChannel({ config, log }: IdentityParts): Channel {
  const mailer = config.email && new Mailer(config.email);
  return (body) => {
    const { email, send_attempt } = readParams(params, body);
    const address = foldEmail(email);
    if (!isDeliverable(address)) {
      throw refusal(
        'M_INVALID_EMAIL',
        'That is not an email address. Give one like alice@example.org, with no name.',
      );
    }
    if (!mailer) throw refusal('M_EMAIL_SEND_ERROR', 'This server is not set up to send email.');
    return {
      medium: 'email',
      address,
      attempt: send_attempt,
      async send({ token, link, userId, locale: { t } }): Promise<void> {
        const asked = t('identity.email.asked', { user_id: userId });
        // To the folded address, which is the one being proven: straße.de and strasse.de have different owners.
        const failure = await mailer.send({
          to: address,
          subject: t('identity.email.subject', { server_name: config.server_name }),
          text: [asked, link, t('identity.email.code', { code: token }), t('identity.email.otherwise')].join(
            '\n\n',
          ),
        });
        if (!failure) return;
        log.warn({ user: userId }, `A validation email was not sent: ${failure.reason}`);
        throw refusal(
          'M_EMAIL_SEND_ERROR',
          'The email could not be sent. Check the address, or try again later.',
        );
      },
    };
  };
}

function isDeliverable(address: string): boolean {
  if (address.length > MAX_LENGTH || !isPlainAddress(address) || /\p{C}/u.test(address)) return false;
  const domain = address.slice(address.indexOf('@') + 1);
  return !/[/?#%]/.test(domain) && /^[a-z\d-]+(\.[a-z\d-]+)*$/.test(domainToASCII(domain));
}
