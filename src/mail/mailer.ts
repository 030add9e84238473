import { createTransport } from 'nodemailer';
import { messageOf } from '../runtime/errors.ts';

const TIMEOUT_MS = 15_000;

/** One plain address. Anything looser could name a second recipient. */
export function isPlainAddress(address: string): boolean {
  return /^[^\s@,;:<>()"\\]+@[^\s@,;:<>()"\\]+$/u.test(address);
}

export interface Mail {
  to: string;
  subject: string;
  text: string;
}

export interface MailRefusal {
  reason: string;
  /** The server said that it did not take the mail, and may later. */
  passing: boolean;
}

/** Sends plain-text mail over SMTP. */
export class Mailer {
  private readonly transport: ReturnType<typeof createTransport>;

  constructor({ smtp_url, from }: { smtp_url: string; from: string }) {
    const url = new URL(smtp_url);
    for (const name of ['connectionTimeout', 'greetingTimeout', 'socketTimeout']) {
      if (!url.searchParams.has(name)) url.searchParams.set(name, String(TIMEOUT_MS));
    }
    this.transport = createTransport(url.href, { from, headers: { 'Auto-Submitted': 'auto-generated' } });
  }

  /** Connects and signs in, or throws. */
  async verify(): Promise<void> {
    await this.transport.verify();
  }

  /** Returns why the mail was not sent, if it was not. */
  async send({ to, subject, text }: Mail): Promise<MailRefusal | undefined> {
    if (!isPlainAddress(to)) return { reason: 'the address is malformed', passing: false };
    try {
      await this.transport.sendMail({ to: { name: '', address: to }, subject, text });
      return undefined;
    } catch (error) {
      const { responseCode = 0, command } = error as { responseCode?: number; command?: string };
      // A reply can quote the mail, and so its link. A refused sender is the admin's to fix, not this address's fault.
      const reason = responseCode
        ? `the mail server answered ${responseCode} to ${command}`
        : messageOf(error);
      return { reason, passing: (responseCode >= 400 && responseCode < 500) || command === 'MAIL FROM' };
    }
  }
}
