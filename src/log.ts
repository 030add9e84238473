import { pino, type Logger } from 'pino';
import pretty from 'pino-pretty';
import { codeOf, messageOf } from './errors.ts';

export type Log = Logger;

export interface LogSettings {
  level: string;
  format: 'auto' | 'json' | 'pretty';
}

export function createLog({ level, format }: LogSettings): Log {
  const readable = format === 'pretty' || (format === 'auto' && process.stderr.isTTY);
  const stream = readable
    ? pretty({ destination: 2, sync: true, singleLine: true, colorize: process.stderr.isTTY === true })
    : pino.destination({ dest: 2, sync: true });
  return pino({ level, base: null, serializers: { err: describeError } }, stream);
}

// Errors from HTTP and database clients carry their request, and with it tokens and personal links.
function describeError(error: unknown): object {
  return {
    message: messageOf(error),
    code: codeOf(error),
    stack: error instanceof Error ? error.stack : undefined,
  };
}
