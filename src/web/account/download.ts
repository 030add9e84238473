import { Readable } from 'node:stream';
import type { FastifyReply } from 'fastify';
import type { Sql } from '../../db/database.ts';
import { formatAsArray, formatExport, pagesOfEntries, type LedgerEntry } from '../../core/ledger/index.ts';

const TYPES = { csv: 'text/csv', json: 'application/json' };

/** Sends a user's own entries as a file. */
export async function sendDownload(
  sql: Sql,
  reply: FastifyReply,
  userId: string,
  format: keyof typeof TYPES,
): Promise<FastifyReply> {
  const pages = ownEntries(sql, userId);
  const pieces = format === 'csv' ? formatExport(pages, 'csv') : formatAsArray(pages);
  // Read before any header is set, so that an outage gets a page and not a file.
  const first = await pieces.next();
  const file = Readable.from(pieces, { objectMode: false });
  file.unshift(first.value);
  return reply
    .headers({
      'content-type': `${TYPES[format]}; charset=utf-8`,
      'content-disposition': `attachment; filename="agreements.${format}"`,
      'cache-control': 'no-store',
      'x-content-type-options': 'nosniff',
    })
    .send(file);
}

/** A token's name or an admin's id is the operator's business, so the file says only that an admin acted. */
async function* ownEntries(sql: Sql, userId: string): AsyncGenerator<LedgerEntry[]> {
  const unnamed = (name: string | null): string | null => (name === null ? null : 'administrator');
  for await (const entries of pagesOfEntries(sql, [null, userId, null, null])) {
    yield entries.map((entry) => ({
      ...entry,
      actor: unnamed(entry.actor),
      imported_by: unnamed(entry.imported_by),
    }));
  }
}
