import { basename } from 'node:path';
import { HeraldError } from '../runtime/errors.ts';
import type { NoticePreview, NoticeReport } from '../core/notices/report-shape.ts';
import type { NoticeRequest } from '../core/notices/request-shape.ts';
import { readUsersFile } from '../core/notices/users-file.ts';
import { CSV_LIMITS } from '../text/csv/limits.ts';
import { parseFutureTime } from '../text/time.ts';
import type { AdminClient } from './admin-client.ts';
import { confirm } from './confirm.ts';
import { describePreview, describeQueued } from './notice-lines.ts';
import { reportNotice } from './notice-wait.ts';
import { count } from '../text/count.ts';
import { report } from './output.ts';
import type { SendOptions } from './send-options.ts';
import { readInput, readMessage, warn } from './send-message.ts';

export async function send(
  client: AdminClient,
  users: string[],
  options: SendOptions,
  ask: boolean,
): Promise<void> {
  const request = await readRequest(users, options);
  if (options.dryRun || ask) {
    const preview = await client.post<NoticePreview>('/notices', { ...request, dry_run: true });
    const lines = describePreview(preview, request);
    if (options.dryRun) return report(options, preview, () => [...lines, 'This dry run sent nothing.']);
    // As text from users is in it, control characters must not reach the terminal.
    process.stderr.write(`${lines.map((line) => line.replace(/\p{Cc}/gu, ' ')).join('\n')}\n`);
    const confirmed = await confirm(`Send this to ${count(preview.recipients, 'user')}? [y/N] `);
    if (!confirmed) throw new HeraldError('Nothing was sent.');
  }
  const notice = await client.post<NoticeReport>('/notices', request);
  await reportNotice(client, notice, options, (queued) => describeQueued(queued, request));
}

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

async function readUsers(path: string): Promise<NoticeRequest> {
  const file = await readInput(path, CSV_LIMITS.bytes);
  const { users, passedOver, warnings } = await readUsersFile(file);
  warnings.forEach(warn);
  return { users, users_file: basename(file.name), users_passed_over: passedOver };
}

function lengthOf(typed: string, now: Date): number {
  const name = '--active-within';
  try {
    return parseFutureTime(`+${typed}`, { name, now }).getTime() - now.getTime();
  } catch {
    throw new HeraldError(`${name}: "${typed}" is not a length of time. Write it like 30d, 12h or 2w.`);
  }
}
