import { isSupportedCountry, parsePhoneNumberFromString, type PhoneNumber } from 'libphonenumber-js/min';
import { z } from 'zod';
import { refusal, type Channel, type IdentityParts } from '../context.ts';
import { callOut } from '../call-out.ts';
import { readParams, sendAttempt } from '../params.ts';

const params = z.object({
  // Element sends none with an international number, although the specification asks for one.
  country: z.string().nullish(),
  phone_number: z.string().max(100),
  send_attempt: sendAttempt,
});

type Sms = NonNullable<IdentityParts['config']['identity']['sms']>;

export function phoneChannel({ config, log }: IdentityParts): Channel {
  const { sms } = config.identity;
  return (body) => {
    const { country, phone_number, send_attempt } = readParams(params, body);
    const phone = readNumber(phone_number, country?.toUpperCase() ?? '');
    if (!sms) throw refusal('M_SEND_ERROR', 'This server is not set up to send text messages.');
    if (sms.countries && !phone.getPossibleCountries().some((each) => sms.countries?.includes(each))) {
      throw refusal('M_DESTINATION_REJECTED', 'This server does not send text messages to that country.');
    }
    const address = phone.number.slice(1);
    return {
      medium: 'msisdn',
      address,
      attempt: send_attempt,
      // Not in the specification, but clients show them.
      extras: { success: true, msisdn: address, intl_fmt: phone.formatInternational() },
      async send({ token, userId, locale }): Promise<void> {
        const text = locale.t('identity.sms', { code: token, user_id: userId });
        const problem = await post(sms, { to: phone.number, text, code: token });
        if (!problem) return;
        log.warn({ user: userId }, `A validation code was not sent: the SMS webhook ${problem}`);
        throw refusal(
          'M_SEND_ERROR',
          'The text message could not be sent. Check the number, or try again later.',
        );
      },
    };
  };
}

/** A possible number is enough, since ranges come into use faster than a library learns of them. */
function readNumber(typed: string, country: string): PhoneNumber {
  const defaultCountry = isSupportedCountry(country) ? country : undefined;
  const phone = parsePhoneNumberFromString(typed.trim(), { defaultCountry, extract: false });
  if (phone?.isPossible() && !phone.ext) return phone;
  throw refusal(
    'M_INVALID_ADDRESS',
    'That is not a phone number. Start it with + and its country code, or give a country such as GB.',
  );
}

/** Returns what went wrong, if anything did. */
async function post({ webhook_url, token }: Sms, message: object): Promise<string | undefined> {
  const reply = await callOut(webhook_url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...(token && { authorization: `Bearer ${token}` }) },
    body: JSON.stringify(message),
  });
  if ('problem' in reply) return reply.problem;
  return reply.status < 300 ? undefined : `answered ${reply.status}`;
}
