import { closeSync, openSync, readSync } from 'node:fs';
import { codeOf, HeraldError } from '../runtime/errors.ts';

const CHUNK_BYTES = 64 * 1024;

const FAILURES: Record<string, string> = {
  ENOENT: 'does not exist. Check the path.',
  ENOTDIR: 'does not exist. Check the path.',
  EISDIR: 'is a folder. Name a file.',
  EACCES: 'may not be read by this user. Check its owner and mode.',
};

/** Reads a file of at most `maxBytes`. Errors call it `name`. */
export function readFileUpTo(path: string, maxBytes: number, name: string = path): Buffer {
  const chunks: Buffer[] = [];
  let descriptor: number | undefined;
  let total = 0;
  try {
    descriptor = openSync(path, 'r');
    // Counted while reading, because a pipe has no size to ask for.
    while (total <= maxBytes) {
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
      const length = readSync(descriptor, chunk);
      if (length === 0) return Buffer.concat(chunks);
      chunks.push(chunk.subarray(0, length));
      total += length;
    }
  } catch (error) {
    throw cannotRead(name, error);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
  throw new HeraldError(`${name} is larger than the limit of ${formatSize(maxBytes)}.`, { status: 413 });
}

export function cannotRead(name: string, error: unknown): HeraldError {
  const code = codeOf(error) ?? 'unknown error';
  return new HeraldError(`${name} ${FAILURES[code] ?? `cannot be read (${code}).`}`);
}

export function formatSize(bytes: number): string {
  if (bytes % 2 ** 20 === 0) return `${bytes / 2 ** 20} MiB`;
  return bytes % 1024 === 0 ? `${bytes / 1024} KiB` : `${bytes} bytes`;
}
