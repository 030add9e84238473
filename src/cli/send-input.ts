import { HeraldError } from '../runtime/errors.ts';
import type { CsvFile } from '../text/csv.ts';
import { formatSize, readFileUpTo } from '../text/read-file.ts';

export const STANDARD_INPUT = '-';

/** Reads a file, or standard input for `-`. */
export async function readInput(path: string, maxBytes: number): Promise<CsvFile> {
  if (path !== STANDARD_INPUT) return { name: path, bytes: readFileUpTo(path, maxBytes) };
  const chunks: Buffer[] = [];
  let total = 0;
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    total += chunk.length;
    if (total > maxBytes) {
      throw new HeraldError(`Standard input is larger than the limit of ${formatSize(maxBytes)}.`);
    }
    chunks.push(chunk);
  }
  return { name: 'Standard input', bytes: Buffer.concat(chunks) };
}
