import { once } from 'node:events';
import { InvalidArgumentError, type Command } from 'commander';
import { withQuery, type AdminClient, type Sent } from './admin-client.ts';
import type { Page } from '../db/paging.ts';
import { report, table, type ReportOptions } from './output.ts';

export const PAGE_SIZE = 2000;

export interface ListOptions extends ReportOptions {
  from?: string;
  limit: number;
  all?: boolean;
}

export interface Listing<Item> {
  path: string;
  query: Record<string, string | undefined>;
  headings: string[];
  cells: (item: Sent<Item>) => (string | null)[];
}

export function withListOptions(command: Command): Command {
  return command
    .option('--limit <count>', 'how many to list', positiveInteger, 100)
    .option('--from <user>', 'start after this full user id')
    .option('--all', 'list everyone; with --json, as one object per line');
}

/** Prints one page of a list, or all of it a page at a time. */
export async function printList<Item>(
  client: AdminClient,
  options: ListOptions,
  listing: Listing<Item>,
): Promise<void> {
  const { path, query, headings, cells } = listing;
  if (!options.all) {
    const page = await client.get<Page<Item>>(
      withQuery(path, { ...query, from: options.from, limit: options.limit }),
    );
    const items = page.items as Sent<Item>[];
    report(options, page, () => (items.length === 0 ? ['Nobody.'] : table([headings, ...items.map(cells)])));
    if (page.next && !options.json)
      process.stderr.write(`There are more. Add --from ${page.next}, or --all.\n`);
    return;
  }
  let top = [headings];
  for await (const items of client.pages<Item>(path, { ...query, from: options.from, limit: PAGE_SIZE })) {
    if (options.json) process.stdout.write(items.map((item) => `${JSON.stringify(item)}\n`).join(''));
    else report(options, items, () => table([...top, ...items.map(cells)]));
    top = [];
    await drained();
  }
}

/** Waits for whoever reads standard output to catch up. */
export async function drained(): Promise<void> {
  if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain');
}

function positiveInteger(text: string): number {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number above 0.');
}
