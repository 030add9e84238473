import { z } from 'zod';

export const MAX_NAMED_USERS = 100_000;
export const MAX_TRANSLATIONS = 50;

const text = z.string().regex(/\S/, 'is empty');
const time = z.iso.datetime({ offset: true, error: 'is not a time like 2030-01-31T09:00:00+01:00' });

const message = {
  body: text.optional().describe('Plain text, which may use placeholders'),
  markdown: text.optional().describe('Markdown, which may use placeholders'),
  content: z.unknown().optional().describe('The content of an m.room.message event, with no placeholders'),
  translations: z
    .record(z.string(), text)
    .refine(
      (all) => Object.keys(all).length <= MAX_TRANSLATIONS,
      `may have ${MAX_TRANSLATIONS} languages at most`,
    )
    .optional()
    .describe('The text or Markdown for users of other languages, by language tag'),
};

/** Exactly one of `body`, `markdown` and `content`. */
export const messageRequest = z.strictObject(message);

/** Exactly one of `users`, `match` and `all`, too. */
export const noticeRequest = z.strictObject({
  ...message,
  users: z
    .array(z.union([z.string(), z.strictObject({ user: z.string(), line: z.int() })]))
    .max(MAX_NAMED_USERS)
    .optional()
    .describe('Localparts or full ids. With a `line`, an error names it'),
  users_file: z.string().max(255).optional().describe('What errors call the file that the lines are in'),
  users_passed_over: z
    .array(z.strictObject({ user: z.string(), line: z.int() }))
    .max(100)
    .optional()
    .describe("What was taken for the file's title or heading. Refused if one of them is an account"),
  match: z
    .string()
    .regex(/^[^\p{Cc}\p{Surrogate}]{1,255}$/u, 'is not a glob like staff-*')
    .optional()
    .describe('A glob with * and ?'),
  all: z.literal(true).optional(),
  active_within_ms: z.int().min(1).max(3e12).optional().describe('Only those seen this recently'),
  behind: z
    .string()
    .regex(/^[!-~]{1,255}$/)
    .optional()
    .describe('Only those who are behind on this policy'),
  at: time.optional(),
  until: time.optional(),
  pin: z.boolean().optional(),
  dry_run: z.boolean().optional(),
});

export type MessageRequest = z.infer<typeof messageRequest>;
export type NoticeRequest = z.infer<typeof noticeRequest>;
