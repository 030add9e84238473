import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { codeOf, HeraldError, messageOf } from '../../runtime/errors.ts';
import { FORMAT_VERSION, header, tableLine, trailer, type Header, type Summary } from './format.ts';

const BATCH_CHARACTERS = 1_000_000;
const MAX_LINE_CHARACTERS = 64_000_000;

export type Row = (string | null)[];

export interface BackupReader {
  header?(found: Header): Promise<void>;
  rows?(table: string, columns: string[], rows: Row[]): Promise<void>;
  sequences?(values: Record<string, string>): Promise<void>;
}

/** Reads a backup from end to end, and throws unless it is whole. */
export async function readBackup(path: string, reader: BackupReader = {}): Promise<Summary> {
  let summary: Summary | undefined;
  let current = { table: '', columns: [] as string[] };
  let batch: Row[] = [];
  let batchSize = 0;
  let total = 0;
  let ended = false;

  async function flush(into: Summary): Promise<void> {
    if (batch.length === 0) return;
    await reader.rows?.(current.table, current.columns, batch);
    into.tables[current.table] = (into.tables[current.table] ?? 0) + batch.length;
    total += batch.length;
    [batch, batchSize] = [[], 0];
  }

  for await (const [value, size] of jsonLines(path)) {
    if (!summary) {
      const found = checkHeader(path, value);
      await reader.header?.(found);
      summary = { created_at: found.created_at, tables: {} };
    } else if (ended) throw damaged(path, 'it goes on after its end');
    else if (Array.isArray(value) && value.length === current.columns.length) {
      batch.push(value as Row);
      if ((batchSize += size) > BATCH_CHARACTERS) await flush(summary);
    } else {
      await flush(summary);
      const [table, end] = [tableLine.safeParse(value).data, trailer.safeParse(value).data];
      if (table) current = table;
      else if (end?.rows === total) await reader.sequences?.(end.sequences);
      else throw damaged(path, end ? 'rows are missing' : 'a line is malformed');
      ended = !table;
    }
  }
  if (!summary || !ended) throw damaged(path, 'it is cut short');
  return summary;
}

function checkHeader(path: string, value: unknown): Header {
  const { data } = header.safeParse(value);
  if (!data) throw damaged(path, 'it has no header');
  if (data.format_version > FORMAT_VERSION)
    throw new HeraldError(`${path} was written by a newer Herald. Upgrade Herald.`);
  return data;
}

async function* jsonLines(path: string): AsyncGenerator<[value: unknown, size: number]> {
  // Errors reach the loop below through the last stream.
  const text = pipeline(createReadStream(path), createGunzip(), () => undefined).setEncoding('utf8');
  let rest = '';
  try {
    for await (const chunk of text as AsyncIterable<string>) {
      const lines = chunk.split('\n');
      lines[0] = rest + lines[0];
      rest = lines.pop() ?? '';
      if (rest.length > MAX_LINE_CHARACTERS) throw new Error('a line is too long');
      for (const line of lines) yield [JSON.parse(line), line.length];
    }
  } catch (error) {
    if (/^E[A-Z]+$/.test(codeOf(error) ?? ''))
      throw new HeraldError(`Cannot read ${path}: ${messageOf(error)}`);
    // A parser's message would quote the file, which holds secrets.
    throw damaged(path, error instanceof SyntaxError ? 'a line is malformed' : messageOf(error));
  }
}

function damaged(path: string, cause: string): HeraldError {
  return new HeraldError(
    `${path} is not a whole Herald backup: ${cause}. Use the file exactly as \`herald backup\` wrote it.`,
  );
}
