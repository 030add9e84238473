import { simpleParser } from 'mailparser';
import { SMTPServer } from 'smtp-server';
import { freePort } from './free-port.ts';

export interface Smtp {
  url: string;
  /** `to` is the envelope's recipients. */
  received: { to: string[]; from: string; subject: string; text: string }[];
  /** Reply codes for recipients to turn away. */
  refuse: Map<string, number>;
  stop(): Promise<void>;
}

/** A real SMTP server on loopback. */
export async function startSmtp(): Promise<Smtp> {
  const received: Smtp['received'] = [];
  const refuse: Smtp['refuse'] = new Map();
  const server = new SMTPServer({
    disabledCommands: ['AUTH', 'STARTTLS'],
    disableReverseLookup: true,
    closeTimeout: 100,
    onRcptTo({ address }, _session, done): void {
      const responseCode = refuse.get(address);
      done(responseCode ? Object.assign(new Error('Refused'), { responseCode }) : undefined);
    },
    onData(stream, { envelope }, done): void {
      simpleParser(stream).then(({ from, subject = '', text = '' }) => {
        received.push({
          to: envelope.rcptTo.map(({ address }) => address),
          from: from?.text ?? '',
          subject,
          text,
        });
        done();
      }, done);
    },
  });
  // A client that hangs up is reported as an error.
  server.on('error', () => undefined);
  const port = await freePort();
  await new Promise<void>((resolve) => server.listen(port, '127.0.0.1', resolve).unref());
  return {
    url: `smtp://127.0.0.1:${port}`,
    received,
    refuse,
    stop: () => new Promise((resolve) => server.close(resolve)),
  };
}
