import { X509Certificate } from 'node:crypto';
import { Readable } from 'node:stream';
import { checkServerIdentity, type ConnectionOptions } from 'node:tls';
import { createTransport } from 'nodemailer';
import addressparser from 'nodemailer/lib/addressparser';
import { readRefusal, type Refusal } from './refusal.ts';

const TIMEOUT_MS = 15_000;
// They keep out-of-office replies from coming back. Exchange reads only the second.
const HEADERS = { 'Auto-Submitted': 'auto-generated', 'X-Auto-Response-Suppress': 'OOF, AutoReply' };

/** One plain address. Anything looser could name a second recipient. */
export function isPlainAddress(address: string): boolean {
  return /^[^\s@,;:<>()"\\]+@[^\s@,;:<>()"\\]+$/u.test(address);
}

export function domainOf(address: string): string {
  return address.slice(address.lastIndexOf('@') + 1).toLowerCase();
}

export interface MailSettings {
  smtp_url: string;
  from: string;
  /** `ca_file` holds the file's certificates, in PEM. */
  tls?: { ca_file?: string[] | undefined; verify: boolean };
  dkim?: { selector: string; private_key: string; domain?: string | undefined } | undefined;
}

export interface Mail {
  to: string;
  subject: string;
  text: string;
}

/** Sends plain-text mail over SMTP, on a connection of its own each time. */
export class Mailer {
  /** The sender's address, without any name. */
  readonly sender: string;
  private readonly options: Parameters<typeof createTransport>[0];

  constructor(private readonly settings: MailSettings) {
    const { smtp_url, from, tls, dkim } = settings;
    const url = new URL(smtp_url);
    for (const name of ['connectionTimeout', 'greetingTimeout', 'socketTimeout']) {
      if (!url.searchParams.has(name)) url.searchParams.set(name, String(TIMEOUT_MS));
    }
    // A pool would send a mail again when its connection is lost.
    url.searchParams.delete('pool');
    this.sender = addressparser(from, { flatten: true })[0]?.address ?? from;
    this.options = {
      url: url.href,
      tls: trustOptions(tls),
      dkim: dkim && {
        domainName: dkim.domain ?? domainOf(this.sender),
        keySelector: dkim.selector,
        privateKey: dkim.private_key,
      },
    };
  }

  /** Returns why the mail was not sent, if it was not. */
  send(mail: Mail): Promise<Refusal | undefined> {
    return this.offer(mail, true);
  }

  /** Goes through every step of sending, and hangs up before the message. So nothing is sent. */
  check(to: string): Promise<Refusal | undefined> {
    return this.offer({ to, subject: '', text: '' }, false);
  }

  private async offer({ to, subject, text }: Mail, handOver: boolean): Promise<Refusal | undefined> {
    if (!isPlainAddress(to))
      return { fault: 'address', step: 'recipient', reason: 'the address is malformed' };
    const transport = createTransport(this.options, { from: this.settings.from, headers: HEADERS });
    let askedForMessage = false;
    // nodemailer's errors do not say whether the message had gone. It starts to read it once the server asks for it.
    transport.use('stream', ({ message }, done) => {
      const open = message.createReadStream.bind(message);
      async function* whenAsked(): AsyncGenerator<Buffer> {
        askedForMessage = true;
        if (!handOver) throw new Error('Only a check');
        yield* open();
      }
      message.createReadStream = (): Readable => Readable.from(whenAsked(), { objectMode: false });
      done();
    });
    try {
      await transport.sendMail({ to: { name: '', address: to }, subject, text });
      return undefined;
    } catch (error) {
      return askedForMessage && !handOver ? undefined : readRefusal(error, to, askedForMessage);
    }
  }
}

function trustOptions({ ca_file, verify }: MailSettings['tls'] = { verify: true }): ConnectionOptions {
  if (!verify) return { rejectUnauthorized: false };
  if (!ca_file) return {};
  const trusted = ca_file.map((pem) => new X509Certificate(pem).fingerprint256);
  return {
    ca: ca_file,
    allowPartialTrustChain: true,
    // A self-signed certificate seldom has the name by which Herald reaches the server. Being in the file is enough.
    checkServerIdentity: (host, shown) =>
      trusted.includes(shown.fingerprint256) ? undefined : checkServerIdentity(host, shown),
  };
}
