import { z } from 'zod';
import { ACCOUNT_STATES } from '../../core/consent/index.ts';

export const listedAccount = z.object({
  user_id: z.string(),
  state: z.enum(ACCOUNT_STATES),
  kind: z.enum(['user', 'guest', 'bot', 'support', 'appservice']),
  deactivated: z.boolean(),
  display_name: z.string().nullable(),
  language: z.string().nullable(),
  created_at: z.date().nullable(),
  last_seen_at: z.date().nullable(),
});

export const erasure = z.object({
  user_id: z.string(),
  removed: z.record(z.string(), z.int()).describe('Rows by table. Empty if the person was erased before'),
  remaining: z
    .array(
      z.object({
        place: z.string().describe('A table and a column, such as `notices.message`'),
        rows: z.int(),
        notices: z.array(z.int()).optional().describe('The first 20, where the rows are notices'),
        reason: z.string().describe('Why it stays, and how to remove it if it can be removed'),
      }),
    )
    .describe("What still holds the person's id, localpart, display name or address"),
});

export const accountImport = z.object({
  added: z.int(),
  changed: z.int(),
  unchanged: z.int(),
  erased: z.int().describe('People who were erased, and are left out'),
  ignored_columns: z.array(z.string()),
  warnings: z.array(z.string()).optional().describe("Such as that the file's code page was a guess"),
});
