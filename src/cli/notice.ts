import { InvalidArgumentError, Option, type Command } from 'commander';
import type { DeliveryLine, NoticeReport, NoticeSummary } from '../core/notices/report-shape.ts';
import type { Page } from '../db/paging.ts';
import { withQuery } from './admin-client.ts';
import { clientOf } from './context.ts';
import { printList, withListOptions, type ListOptions } from './listing.ts';
import { count } from '../text/count.ts';
import { JSON_FLAG, moment, report, table, type ReportOptions } from './output.ts';
import {
  checkMessageOptions,
  withMessageOptions,
  withWaitOptions,
  type MessageOptions,
  type WaitOptions,
} from './send-options.ts';

const LISTS = ['all', 'queued', 'held', 'sent', 'skipped', 'failed'];

export function addNotice(program: Command): void {
  const notice = program.command('notice').description('follow, stop and correct notices');
  const about = (name: string, description: string): Command =>
    notice.command(name).description(description).argument('<id>', "the notice's number", wholeNumber);

  notice
    .command('list')
    .description('list notices, the newest first')
    .option('--kind <kind>', 'only this kind, such as announcement or consent')
    .option('--limit <count>', 'how many to list', wholeNumber, 20)
    .option('--from <id>', 'list the notices before this one', wholeNumber)
    .option(...JSON_FLAG)
    .action(list);

  withListOptions(
    withWaitOptions(about('show', 'count the deliveries of a notice, with reasons')).addOption(
      new Option('--list <state>', 'list these deliveries instead').choices(LISTS).conflicts('wait'),
    ),
  ).action(show);

  const pause = about('pause', 'stop sending a notice for now').option(...JSON_FLAG);
  const resume = withWaitOptions(about('resume', 'carry on sending a paused notice'));
  const cancel = about('cancel', 'send a notice to nobody else, and unpin it').option(...JSON_FLAG);
  const retry = withWaitOptions(about('retry', 'try again those whom a notice failed to reach'));
  const edit = withWaitOptions(
    withMessageOptions(about('edit', "correct a notice in its recipients' rooms")),
  );
  const retract = withWaitOptions(
    about('retract', "cancel a notice, and redact it in its recipients' rooms"),
  );
  for (const command of [pause, resume, cancel, retry, edit, retract]) command.action(change);
}

/** Posts to the route of the command's own name. */
async function change(id: number, options: MessageOptions & WaitOptions, command: Command): Promise<void> {
  const action = command.name();
  if (action === 'edit') checkMessageOptions(command, options);
  const body = action === 'edit' ? await (await import('./send-message.ts')).readMessage(options) : undefined;
  const client = await clientOf(command);
  const { reportNotice } = await import('./notice-wait.ts');
  const notice = await client.post<NoticeReport>(`/notices/${id}/${action}`, body);
  await reportNotice(client, notice, options, ({ kind, state, counts }) => [
    notice.id === id
      ? `Notice ${id} is ${state}, with ${count(counts.sent)} sent and ${count(counts.queued + counts.held)} to go.`
      : `The ${kind} of notice ${id} is queued as notice ${notice.id}.`,
  ]);
}

type ListNotices = ReportOptions & { kind?: string; limit: number; from?: number };

async function list(options: ListNotices, command: Command): Promise<void> {
  const { kind, limit, from } = options;
  const client = await clientOf(command);
  const page = await client.get<Page<NoticeSummary, number>>(withQuery('/notices', { kind, limit, from }));
  const headings = ['Id', 'Kind', 'State', 'Starts', 'Audience', 'Message'];
  const rows = page.items.map((each) => {
    return [String(each.id), each.kind, each.state, moment(each.starts_at), each.audience, each.summary];
  });
  report(options, page, () => (rows.length === 0 ? ['No notices.'] : table([headings, ...rows])));
  if (page.next !== null && !options.json) process.stderr.write(`There are more. Add --from ${page.next}.\n`);
}

async function show(
  id: number,
  options: ListOptions & WaitOptions & { list?: string },
  command: Command,
): Promise<void> {
  const paging = ['limit', 'from', 'all'].find((name) => command.getOptionValueSource(name) === 'cli');
  if (paging && !options.list) command.error(`error: --${paging} is for a list. Add --list <state>.`);
  const client = await clientOf(command);
  if (options.list) {
    return printList<DeliveryLine>(client, options, {
      path: `/notices/${id}/deliveries`,
      query: { state: options.list === 'all' ? undefined : options.list },
      headings: ['User', 'State', 'Finished', 'Reason'],
      cells: (each) => [each.user_id, stateOf(each), moment(each.finished_at), each.reason],
    });
  }
  const { describeNotice } = await import('./notice-lines.ts');
  const { reportNotice } = await import('./notice-wait.ts');
  await reportNotice(client, await client.get<NoticeReport>(`/notices/${id}`), options, describeNotice);
}

function stateOf({ state, joined, read }: DeliveryLine): string {
  if (state !== 'sent' || !(joined || read)) return state;
  return read ? 'sent, read' : 'sent, joined';
}

function wholeNumber(text: string): number {
  if (!/^[1-9]\d{0,14}$/.test(text)) throw new InvalidArgumentError('Give a whole number above 0.');
  return Number(text);
}
