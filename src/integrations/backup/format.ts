import { z } from 'zod';

// A backup is gzipped JSON Lines: a header, then each table followed by its rows, then a trailer. Values are
// in PostgreSQL's text form, which both drivers read back exactly.

export const FORMAT = 'herald-backup';
export const FORMAT_VERSION = 1;

export const header = z.object({
  format: z.literal(FORMAT),
  format_version: z.int(),
  schema: z.int().min(1),
  server_name: z.string(),
  created_at: z.string(),
  /** The SQL that makes the sign-in providers' tables. */
  schema_files: z.array(z.string()).default([]),
});
export const tableLine = z.object({ table: z.string(), columns: z.array(z.string()) });
export const trailer = z.object({ sequences: z.record(z.string(), z.string()), rows: z.int() });

export type Header = z.infer<typeof header>;

export interface Summary {
  created_at: string;
  /** Rows per table. */
  tables: Record<string, number>;
}
