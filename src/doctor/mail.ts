import type { Config } from '../config/load.ts';
import type { EmailSetback } from '../core/consent/index.ts';
import { isPlainAddress, Mailer } from '../mail/mailer.ts';
import type { Refusal, Step } from '../mail/refusal.ts';
import { count } from '../text/count.ts';
import { check, failure, ok, warning, type Finding, type Verdict } from './finding.ts';

type Settings = NonNullable<Config['email']>;

const FIXES: Record<Step, string> = {
  connection:
    'Check the host and port in email.smtp_url, and that the mail server is running and lets this machine in. ' +
    'Port 465 needs smtps://, and ports 25 and 587 need smtp://.',
  tls: 'Check email.smtp_url: port 465 needs smtps://, and ports 25 and 587 need smtp://.',
  login:
    'Correct the user name and password in email.smtp_url. Percent-encode signs in them, such as @ as %40 and # as %23.',
  sender:
    'Set email.from to an address that the mail server lets Herald send from. If it wants a login, add one to email.smtp_url.',
  recipient:
    'Let Herald send through the mail server: add a login to email.smtp_url, or have the server relay for this machine. ' +
    'Check too that it allows email.from, and that no quota is used up.',
  message:
    "The mail server's log says why. Look for a spam filter, a quota, or a sender that is not verified.",
};
const CERTIFICATE_FIX =
  "Use the name on the mail server's certificate in email.smtp_url, and renew the certificate if it has expired. " +
  'If it is self-signed or from your own authority, set email.tls.ca_file to it. email.tls.verify: false skips the check.';

const SETBACK_FIXES: Record<EmailSetback['state'], string> = {
  waiting: 'Mend the cause. Herald keeps trying, and tries at once when it restarts.',
  failed: 'Correct a bad address in the account source, or ask its user to. Herald then sends again.',
  unconfirmed: "Herald never repeats an unconfirmed email. The mail server's log shows whether it went.",
};

/** It sends nothing. */
export async function checkMail(
  { email }: Config,
  readSetbacks?: () => Promise<EmailSetback[]>,
): Promise<Finding[]> {
  if (!email) return [];
  const server = await check('mail server', () => checkServer(email));
  if (!readSetbacks) return [server];
  return [server, await check('emails', async () => judgeSetbacks(await readSetbacks()))];
}

export function sendTestEmail({ email, server_name }: Config, to: string): Promise<Finding> {
  return check('test email', async () => {
    if (!email) return failure('Email is off.', 'Set email.smtp_url and email.from.');
    if (!isPlainAddress(to))
      return failure('That is not one email address.', 'Give one like alice@example.org, with no name.');
    const refusal = await new Mailer(email).send({
      to,
      subject: `Test email from Herald on ${server_name}`,
      text: `An administrator of ${server_name} sent this with "herald doctor --test-email". You need do nothing.`,
    });
    if (!refusal)
      return ok(`the mail server took it. See that it reaches ${to}, and passes SPF, DKIM and DMARC there`);
    // This mail holds no secret, so a reply that quotes it may be shown.
    const reply = refusal.step === 'message' && refusal.reply?.replace(/\p{Cc}+/gu, ' ');
    return failure(refusal.reason + (reply ? `\nIt replied: ${reply}` : ''), fixFor(refusal));
  });
}

async function checkServer(email: Settings): Promise<Verdict> {
  const mailer = new Mailer(email);
  // Many servers judge the sender only once there is a recipient, and this is the one address that is Herald's own.
  const refusal = await mailer.check(mailer.sender);
  if (refusal?.fault === 'server') return failure(refusal.reason, fixFor(refusal));
  if (refusal && refusal.fault !== 'address') {
    return warning(
      `Asked about an email to ${mailer.sender}, ${refusal.reason}`,
      'That may concern this address alone. Try another with: herald doctor --test-email ADDRESS',
    );
  }
  if (!email.tls.verify) {
    return warning(
      "The mail server's certificate is not checked, so anyone on the way to it could read the mail and the password.",
      'Set email.tls.ca_file to its certificate, and remove email.tls.verify.',
    );
  }
  return ok(`${new URL(email.smtp_url).host} accepts ${mailer.sender} as a sender`);
}

function fixFor({ fault, step, reason }: Refusal): string {
  if (fault === 'address') return 'Check the address.';
  if (fault !== 'server') return `Try another address. If that is refused too: ${FIXES.recipient}`;
  return step === 'tls' && /cert/i.test(reason) ? CERTIFICATE_FIX : FIXES[step];
}

/** `setbacks` has the commonest first. */
function judgeSetbacks(setbacks: EmailSetback[]): Verdict {
  const found = Object.entries(SETBACK_FIXES).flatMap(([state, fix]) => {
    const groups = setbacks.filter((each) => each.state === state);
    const total = groups.reduce((sum, each) => sum + each.count, 0);
    return groups[0]
      ? [
          {
            line: `${count(total, 'email')} ${state === 'waiting' ? 'waiting after a failed try' : state}, most often because ${groups[0].reason}`,
            fix,
          },
        ]
      : [];
  });
  if (found.length === 0) return ok('none to a user who is behind has failed or been refused');
  return warning(found.map(({ line }) => line).join('\n'), found.map(({ fix }) => fix).join('\n'));
}
