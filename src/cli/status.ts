import type { Command } from 'commander';
import type { Status } from '../api/status.ts';
import type { Sent } from './admin-client.ts';
import { clientOf } from './context.ts';
import { count } from '../text/count.ts';
import { JSON_FLAG, moment, report, table, tally, type ReportOptions } from './output.ts';

export function addStatus(program: Command): void {
  program
    .command('status')
    .description('show health and background tasks, and count accounts, agreements, rooms and deliveries')
    .option(...JSON_FLAG)
    .action(async (options: ReportOptions, command: Command) => {
      report(options, await (await clientOf(command)).get<Status>('/status'), describe);
    });
}

function describe(status: Sent<Status>): string[] {
  const { parts } = status.health;
  const { total: accounts, ...aside } = status.accounts;
  const { total: rooms, ...memberships } = status.rooms;
  const source = status.source.swept_at
    ? `read at ${moment(status.source.polled_at)}`
    : 'first read under way';
  const detail = (counts: Record<string, number>): string =>
    tally(counts) === 'none' ? '' : ` (${tally(counts)})`;
  return table([
    ['Herald', `${status.version}, as ${status.notices_user}, on the ${status.database} database`],
    ['Homeserver', parts.homeserver === 'ok' ? 'connected' : `waiting: ${parts.homeserver}`],
    [
      'Source',
      `${status.source.name}, ${parts.account_source === 'ok' ? source : `failing: ${parts.account_source}`}`,
    ],
    ['Accounts', count(accounts) + detail(aside)],
    ...status.policies.map(({ name, version, accepted, behind }) => [
      'Policy',
      `${name} ${version}: ${count(accepted)} accepted, ${count(behind)} behind`,
    ]),
    ...status.unfinished.map(({ kind, percent_done }) => ['Writing', `${kind}, ${percent_done}% done`]),
    ['Rooms', count(rooms) + detail(memberships)],
    ['Deliveries', tally(status.deliveries) + (status.queueing > 0 ? '; more are being queued' : '')],
    ...(tally(status.emails) === 'none' ? [] : [['Emails', tally(status.emails)]]),
    ...status.setbacks.map((setback) => ['', `${count(setback.count)} ${setback.state}: ${setback.reason}`]),
  ]);
}
