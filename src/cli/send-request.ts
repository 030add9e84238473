import { basename } from 'node:path';
import { HeraldError } from '../runtime/errors.ts';
import type { NoticeRequest } from '../core/notices/request-shape.ts';
import { readUsersFile } from '../core/notices/users-file.ts';
import { CSV_LIMITS } from '../text/csv-limits.ts';
import { parseFutureTime } from '../text/time.ts';
import { readInput } from './send-input.ts';
import { readMessage } from './send-message.ts';
import type { SendOptions } from './send-options.ts';

/** What `herald send` asks of the admin API. */
export async function readRequest(users: string[], options: SendOptions): Promise<NoticeRequest> {
  const { all, match, usersFile, activeWithin, behind, at, until, pin } = options;
  const message = await readMessage(options);
  const named =
    usersFile === undefined ? { users: users.length > 0 ? users : undefined } : await readUsers(usersFile);
  const now = new Date();
  const time = (typed: string | undefined, name: string, endOfDay: boolean): string | undefined =>
    typed === undefined ? undefined : parseFutureTime(typed, { name, now, endOfDay }).toISOString();
  return {
    ...message,
    ...named,
    all,
    match,
    active_within_ms: activeWithin === undefined ? undefined : lengthOf(activeWithin, now),
    behind,
    at: time(at, '--at', false),
    until: time(until, '--until', true),
    pin,
  };
}

async function readUsers(
  path: string,
): Promise<Pick<NoticeRequest, 'users' | 'users_file' | 'users_passed_over'>> {
  const file = await readInput(path, CSV_LIMITS.bytes);
  const { users, passedOver, warnings } = await readUsersFile(file);
  for (const warning of warnings) process.stderr.write(`Warning: ${warning}\n`);
  return { users, users_file: basename(file.name), users_passed_over: passedOver };
}

function lengthOf(typed: string, now: Date): number {
  const name = '--active-within';
  try {
    return parseFutureTime(`+${typed}`, { name, now }).getTime() - now.getTime();
  } catch (cause) {
    throw new HeraldError(`${name}: "${typed}" is not a length of time. Write it like 30d, 12h or 2w.`, {
      cause,
    });
  }
}
