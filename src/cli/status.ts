import type { Command } from 'commander';
import type { Status } from '../api/status.ts';
import { count } from '../text/count.ts';
import { reportFromService } from './context.ts';
import { moment, table, tally } from './output.ts';

export function addStatus(program: Command): void {
  const status = program
    .command('status')
    .description('show health and background tasks, and count accounts, agreements, rooms and deliveries');
  reportFromService(status, (client) => client.get<Status>('/status'), describe);
}

function describe(status: Status): string[] {
  const { tasks } = status.health;
  return [
    ...table([...healthRows(status), ...countRows(status)]),
    '',
    ...table([
      ['Task', 'State', 'Last success', 'Last error'],
      ...tasks.map(({ name, failing, last_success_at, last_error, last_error_at }) => [
        name,
        failing ? 'FAILING' : last_success_at ? 'ok' : 'not run yet',
        moment(last_success_at),
        last_error_at && `${moment(last_error_at)}: ${last_error}`,
      ]),
    ]),
  ];
}

function healthRows({ version, notices_user, database, health, source, errors }: Status): string[][] {
  const { homeserver, account_source } = health.parts;
  const failing = health.tasks.filter((task) => task.failing).map(({ name }) => name);
  const read = source?.swept_at ? `read at ${moment(source.polled_at)}` : 'first read under way';
  const sourceState = account_source === 'ok' ? read : `failing: ${account_source}`;
  return [
    ['Herald', `${version}, as ${notices_user}, on the ${database} database`],
    ['Health', health.status + (failing.length > 0 ? `; failing tasks: ${failing.join(', ')}` : '')],
    ['Homeserver', homeserver === 'ok' ? 'connected' : `waiting: ${homeserver}`],
    ...(source ? [['Source', `${source.name}, ${sourceState}`]] : []),
    ...errors.map((error) => ['Not counted', error]),
  ];
}

/** Leaves out what could not be counted. */
function countRows(status: Status): string[][] {
  const { accounts, policies, unfinished, rooms, deliveries, queueing, emails, setbacks, jobs } = status;
  return [
    accounts && ['Accounts', withDetail(accounts)],
    ...(policies ?? []).map(({ name, version, accepted, behind }) => [
      'Policy',
      `${name} ${version}: ${count(accepted)} accepted, ${count(behind)} behind`,
    ]),
    ...(unfinished ?? []).map(({ kind, percent_done }) => ['Writing', `${kind}, ${percent_done}% done`]),
    rooms && ['Rooms', withDetail(rooms)],
    deliveries && ['Deliveries', tally(deliveries) + (queueing ? '; more are being queued' : '')],
    ...(setbacks ?? []).map((each) => ['', `${count(each.count)} ${each.state}: ${each.reason}`]),
    emails && tally(emails) !== 'none' ? ['Emails', tally(emails)] : null,
    ...(status.email_setbacks ?? []).map((each) => [
      '',
      `${count(each.count)} ${each.state}: ${each.reason}`,
    ]),
    ...(jobs ?? []).map(({ queue, jobs: waiting, failing, commonest_error }) => [
      'Jobs',
      `${queue}: ${tally({ waiting, failing })}${failing > 0 ? ` (${commonest_error})` : ''}`,
    ]),
  ].filter((row) => row !== null);
}

function withDetail({ total, ...detail }: { total: number }): string {
  return count(total) + (tally(detail) === 'none' ? '' : ` (${tally(detail)})`);
}
