// Why a mail was not sent, and whose fault that is. The three-part status codes are those of RFC 3463.
import { messageOf, printable } from '../runtime/errors.ts';

/** The steps of sending a mail, in order. */
export type Step = 'connection' | 'tls' | 'login' | 'sender' | 'recipient' | 'message';

export interface Refusal {
  /**
   * - `address`: the address is bad.
   * - `server`: the mail server, or the way in which Herald is set up to use it.
   * - `either`: the reply does not tell, as with a bare 550.
   * - `either for now`: the same, but the reply is of a kind that can pass, such as a deferral or a full mailbox.
   */
  fault: 'address' | 'server' | 'either' | 'either for now';
  step: Step;
  /** Fit for logs and counts: it holds no address, and nothing from the mail. */
  reason: string;
  /** The server's whole reply, which may quote the mail. */
  reply?: string;
  /** The connection ended after the message was handed over, so the server may have taken it. */
  mayHaveGone?: boolean;
}

/** What nodemailer adds to its errors. */
interface SmtpError {
  code?: string;
  originalCode?: string;
  command?: string;
  response?: string;
  responseCode?: number;
}

const REFUSED: Record<Step, string> = {
  connection: 'the connection',
  tls: 'TLS',
  login: 'the login',
  sender: 'the sender',
  recipient: 'the recipient',
  message: 'the message',
};
const LONGEST_REPLY = 200;

// Servers often wait for the recipient before they refuse a sender or a client.
const ABOUT_SERVER =
  /^(421|530)|\b[45]\.(1\.[78]|3\.\d+|4\.5)\b|\b(sender|relaying|relay (access|not|denied)|(to|not) relay|client host|helo|authenticat\w+|quota|limit|too many)\b/i;
const MAILBOX_FULL = /^552|\b[45]\.2\.2\b|\b(full|over ?quota)\b/i;
const BAD_ADDRESS =
  /\b5\.(1\.([1236]|10)|2\.1|6\.7)\b|\b(no such (user|mailbox|recipient)|(user|recipient) unknown|unknown (user|recipient))\b/i;
const FOR_NOW = /^4|\b5\.7\.\d+\b/;

/** `handedOver`: the server had asked for the message when the error came. */
export function readRefusal(error: unknown, to: string, handedOver: boolean): Refusal {
  const { response: reply = '', responseCode = 0 } = error as SmtpError;
  const step = handedOver ? 'message' : stepOf(error);
  if (responseCode < 400) {
    // OpenSSL's messages hold an id that differs each time, and the path of its source.
    const cause = printable(/SSL routines:[^:]*:([^:]+)/.exec(messageOf(error))?.[1] ?? messageOf(error));
    if (!handedOver) {
      const what = step === 'connection' ? 'the connection to' : `${REFUSED[step]} with`;
      return { fault: 'server', step, reason: `${what} the mail server failed: ${cause}` };
    }
    const reason = 'the mail server was given the message, and did not say whether it took it';
    return { fault: 'server', step, reason, mayHaveGone: true };
  }
  // These two replies can quote the password, or the mail and so its link.
  const mayQuote = step === 'login' || handedOver;
  const shown = mayQuote ? codesOf(reply) : withoutDetails(reply, to);
  const reason = `the mail server refused ${REFUSED[step]}: ${shown}`;
  return { fault: step === 'recipient' ? faultOf(shown) : 'server', step, reason, reply };
}

function stepOf(error: unknown): Step {
  const { code, originalCode = '', command } = error as SmtpError;
  if (command === 'MAIL FROM') return 'sender';
  if (command === 'RCPT TO') return 'recipient';
  if (command === 'DATA') return 'message';
  if (code === 'EAUTH') return 'login';
  const isTls = code === 'ETLS' || /CERT|SSL|TLS|SIGNATURE/.test(`${originalCode} ${messageOf(error)}`);
  return isTls ? 'tls' : 'connection';
}

function faultOf(reply: string): Refusal['fault'] {
  if (MAILBOX_FULL.test(reply)) return 'either for now';
  if (/^5\d\d[ -]5\.1\.1\b/.test(reply) && !/\bsender (address|verify)\b/i.test(reply)) return 'address';
  if (ABOUT_SERVER.test(reply)) return 'server';
  if (FOR_NOW.test(reply)) return 'either for now';
  return BAD_ADDRESS.test(reply) ? 'address' : 'either';
}

function codesOf(reply: string): string {
  return (/^\d+([ -]\d\.\d{1,3}\.\d{1,3})?/.exec(reply)?.[0] ?? '').replace('-', ' ');
}

/** The codes and the plain words. Addresses and ids would name people, and make equal reasons differ. */
function withoutDetails(reply: string, to: string): string {
  const localPart = to.slice(0, to.lastIndexOf('@')).toLowerCase();
  const words = reply
    .replace(/^\d+[ -]/gm, '')
    .split(/\s+/)
    .filter((word) => /^\(?\p{L}[\p{L}'-]*\)?[.,:;!]?$/u.test(word))
    .filter((word) => word.toLowerCase().replace(/^\(|[).,:;!]+$/g, '') !== localPart);
  return [codesOf(reply), ...words].join(' ').slice(0, LONGEST_REPLY);
}
