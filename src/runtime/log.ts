import { pino, type Logger } from 'pino';
import { prettyFactory } from 'pino-pretty';
import { codeOf, messageOf, Outage } from './errors.ts';

export type Log = Logger;

export interface LogSettings {
  level: string;
  format: 'auto' | 'json' | 'pretty';
}

export function createLog({ level, format }: LogSettings): Log {
  const readable = format === 'pretty' || (format === 'auto' && process.stderr.isTTY);
  // The log may be on a disk that is full. Its lines then wait in memory, and the service goes on.
  const stderr = pino.destination({ dest: 2, sync: true }).on('error', () => undefined);
  const prettify = prettyFactory({ singleLine: true, colorize: process.stderr.isTTY === true });
  const stream = readable ? { write: (line: string) => stderr.write(prettify(line)) } : stderr;
  return pino({ level, base: null, serializers: { err: describeError } }, stream);
}

// Errors from HTTP and database clients carry their request, and with it tokens and personal links.
function describeError(error: unknown): object {
  return {
    message: messageOf(error),
    code: codeOf(error),
    stack: error instanceof Error && !(error instanceof Outage) ? error.stack : undefined,
  };
}
