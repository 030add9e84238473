import type { Socket } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { simpleParser } from 'mailparser';
import { SMTPServer, type SMTPServerOptions } from 'smtp-server';
import { freePort } from './free-port.ts';

/** A reply code, a whole reply such as `550 5.1.1 No such user`, or `hang up`. */
type Reply = number | string;

export interface Smtp {
  url: string;
  /** `to` is the envelope's recipients. */
  received: { to: string[]; from: string; subject: string; text: string; raw: string }[];
  /** Replies for recipients to turn away. */
  refuse: Map<string, Reply>;
  /** Replies for every mail, at one step of sending it. */
  faults: Partial<Record<'connection' | 'login' | 'sender' | 'recipient' | 'message', Reply>>;
  stop(): Promise<void>;
}

/** A real SMTP server on loopback. Unless `options` say otherwise, it has no TLS and no login. */
export async function startSmtp(options: SMTPServerOptions = {}): Promise<Smtp> {
  const received: Smtp['received'] = [];
  const refuse: Smtp['refuse'] = new Map();
  const faults: Smtp['faults'] = {};
  const sockets = new Map<number | undefined, Socket>();

  function errorFor(reply: Reply | undefined, { remotePort }: { remotePort?: number }): Error | undefined {
    if (reply === undefined) return undefined;
    if (reply === 'hang up') sockets.get(remotePort)?.destroy();
    const text = String(reply);
    return Object.assign(new Error(text.slice(4) || 'Refused'), { responseCode: Number(text.slice(0, 3)) });
  }

  const server = new SMTPServer({
    disabledCommands: ['AUTH', 'STARTTLS'],
    disableReverseLookup: true,
    closeTimeout: 100,
    onConnect: (session, done): void => done(errorFor(faults.connection, session)),
    onAuth: ({ username }, session, done): void => done(errorFor(faults.login, session), { user: username }),
    onMailFrom: (_sender, session, done): void => done(errorFor(faults.sender, session)),
    onRcptTo: ({ address }, session, done): void =>
      done(errorFor(faults.recipient ?? refuse.get(address), session)),
    onData(stream, session, done): void {
      async function receive(): Promise<Error | undefined> {
        const raw = await buffer(stream);
        const { from, subject = '', text = '' } = await simpleParser(raw);
        if (faults.message !== undefined) return errorFor(faults.message, session);
        const to = session.envelope.rcptTo.map(({ address }) => address);
        received.push({ to, from: from?.text ?? '', subject, text, raw: raw.toString() });
      }
      receive().then(done, done);
    },
    ...options,
  });
  // A client that hangs up is reported as an error.
  server.on('error', () => undefined);
  server.server.on('connection', (socket: Socket) => sockets.set(socket.remotePort, socket));
  const port = await freePort();
  await new Promise<void>((resolve) => server.listen(port, '127.0.0.1', resolve).unref());
  return {
    url: `${options.secure ? 'smtps' : 'smtp'}://127.0.0.1:${port}`,
    received,
    refuse,
    faults,
    stop: () => new Promise((resolve) => server.close(resolve)),
  };
}
