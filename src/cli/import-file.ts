import { basename } from 'node:path';
import type { Command } from 'commander';
import { HeraldError } from '../runtime/errors.ts';
import { CSV_LIMITS } from '../text/csv/limits.ts';
import { readFileUpTo } from '../text/read-file.ts';
import { asFields, withQuery } from './admin-client.ts';
import { clientOf } from './context.ts';
import { JSON_FLAG, report, type ReportOptions } from './output.ts';

interface Imported {
  erased: number;
  ignored_columns: string[];
  warnings?: string[];
}

/** Adds a command that sends a file to `path`. The options that the caller adds to it are sent too. */
export function addImport<Result extends Imported>(
  parent: Command,
  path: string,
  summarise: (result: Result) => string,
  remark: (result: Result) => string[] = () => [],
): Command {
  return parent
    .command('import')
    .argument('<file>', 'a CSV file')
    .option('--dry-run', 'check the file and say what would be added, but change nothing')
    .option(...JSON_FLAG)
    .action(async (file: string, options: ReportOptions & { dryRun?: boolean }, command: Command) => {
      const bytes = readFileUpTo(file, CSV_LIMITS.bytes);
      const client = await clientOf(command);
      const url = withQuery(path, { ...asFields(options), name: basename(file) });
      const result = await client.post(url, bytes).catch((error: unknown) => {
        const refused = error instanceof HeraldError && error.status < 500;
        throw refused ? new HeraldError(`${error.message}\nNothing was imported.`) : error;
      });
      report(options, result as Result, (done) => [
        `${options.dryRun ? 'Would add' : 'Added'} ${summarise(done)}.`,
        ...(done.erased > 0 ? [`Rows left out because the person was erased: ${done.erased}.`] : []),
        ...(done.ignored_columns.length > 0 ? [`Columns not read: ${done.ignored_columns.join(', ')}.`] : []),
        ...remark(done),
        ...(done.warnings ?? []),
      ]);
    });
}
