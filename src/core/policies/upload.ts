import { z } from 'zod';
import { HeraldError } from '../../runtime/errors.ts';
import { asLanguage } from '../../text/language-tag.ts';
import {
  MAX_DOCUMENT_BYTES,
  MAX_LANGUAGES,
  MAX_NAME_LENGTH,
  MAX_SUMMARY_LENGTH,
  MAX_UPLOAD_BYTES,
} from './limits.ts';

/** Matrix's opaque identifier grammar, less the two that a URL cannot hold as a segment. */
export const identifier = z
  .string()
  .regex(/^[\w.~-]{1,255}$/, 'must be 1 to 255 of A-Z a-z 0-9 . _ ~ -, such as terms or 1.0')
  .refine((text) => text !== '.' && text !== '..', 'cannot be . or .., which a URL cannot hold');

const language = z
  .string()
  .max(35)
  .refine((tag) => asLanguage(tag) !== undefined, 'is not a language tag. Write it like en or pt-BR')
  .overwrite((tag) => asLanguage(tag) ?? tag);

// As a file is read, so that one text has one hash however it arrives.
const text = z
  .string()
  .refine(
    (value) => !/[\0\p{Surrogate}]/u.test(value),
    'holds a NUL or half a surrogate pair. Send plain text',
  )
  .overwrite((value) => value.replace(/^\uFEFF+/, '').replace(/\r\n?/g, '\n'));

const time = z.iso
  .datetime({ offset: true, error: 'must be ISO 8601 with an offset, such as 2030-01-31T09:00:00Z' })
  .transform((iso) => new Date(iso));

const document = z.strictObject({
  language: language.optional().describe('If left out, the default language.'),
  format: z.enum(['markdown', 'html']),
  source: text.refine(
    (source) => Buffer.byteLength(source) <= MAX_DOCUMENT_BYTES,
    `is over ${MAX_DOCUMENT_BYTES / 2 ** 20} MiB. Link to images instead of embedding them`,
  ),
  summary: text.trim().max(MAX_SUMMARY_LENGTH).nullish().describe('What changed, in Markdown.'),
});

/** A version as a policy owner hands it in. Strict, since a misspelt `dry_run` would publish for good. */
export const uploadSchema = z.strictObject({
  version: identifier,
  name: text
    .trim()
    .min(1)
    .max(MAX_NAME_LENGTH)
    .regex(/^\P{Cc}*$/u, 'must be one line')
    .optional(),
  default_language: language.optional(),
  documents: z
    .array(z.unknown())
    .min(1)
    .max(MAX_LANGUAGES, `may hold at most ${MAX_LANGUAGES} languages`)
    .pipe(z.array(document)),
  minor: z.boolean().optional().describe('Ask nobody again.'),
  at: time.nullish().describe('When it goes in force. If left out, now.'),
  deadline: time.nullish().describe('The time to accept by.'),
  allow_older: z.boolean().optional().describe('Publish even if the versions would be out of order.'),
  dry_run: z.boolean().optional(),
});

export type Upload = z.output<typeof uploadSchema>;
export type UploadedDocument = z.output<typeof document>;

/** Holds an upload to the size of the admin API's request. `name` is for the error. */
export function requireUploadFits(body: object, name: string): void {
  if (Buffer.byteLength(JSON.stringify(body)) <= MAX_UPLOAD_BYTES) return;
  throw new HeraldError(
    `${name} is over ${MAX_UPLOAD_BYTES / 2 ** 20} MiB in all. Link to images instead of embedding them.`,
    { status: 413 },
  );
}
