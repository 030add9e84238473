import { basename } from 'node:path';
import type { Command } from 'commander';
import { HeraldError } from '../runtime/errors.ts';
import { CSV_LIMITS } from '../text/csv-limits.ts';
import { readFileUpTo } from '../text/read-file.ts';
import { withQuery, type Query } from './admin-client.ts';
import { clientOf } from './context.ts';
import { JSON_FLAG, report, type ReportOptions } from './output.ts';

export interface ImportOptions extends ReportOptions {
  dryRun?: boolean;
}

export function importCommand(parent: Command, description: string): Command {
  return parent
    .command('import')
    .description(description)
    .argument('<file>', 'a CSV file')
    .option('--dry-run', 'check the file and say what would be added, but change nothing')
    .option(...JSON_FLAG);
}

/** Sends the file that the command names, and reports what came of it. */
export async function importFile<
  Result extends { erased: number; ignored_columns: string[]; warnings?: string[] },
>(
  command: Command,
  path: string,
  query: Query,
  summarise: (result: Result) => string,
  warn: (result: Result) => string[] = () => [],
): Promise<void> {
  const [file = ''] = command.args;
  const options = command.opts<ImportOptions>();
  const bytes = readFileUpTo(file, CSV_LIMITS.bytes);
  const client = await clientOf(command);
  const result = await client
    .post(withQuery(path, { ...query, name: basename(file), dry_run: options.dryRun }), bytes)
    .catch((error: unknown) => {
      const refused = error instanceof HeraldError && error.status < 500;
      throw refused ? new HeraldError(`${error.message}\nNothing was imported.`) : error;
    });
  report(options, result as Result, (done) => [
    `${options.dryRun ? 'Would add' : 'Added'} ${summarise(done)}.`,
    ...(done.erased > 0 ? [`Rows left out because the person was erased: ${done.erased}.`] : []),
    ...(done.ignored_columns.length > 0 ? [`Columns not read: ${done.ignored_columns.join(', ')}.`] : []),
    ...warn(done),
    ...(done.warnings ?? []),
  ]);
}
