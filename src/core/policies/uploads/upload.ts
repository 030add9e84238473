import { z } from 'zod';
import { HeraldError } from '../../../runtime/errors.ts';
import { normaliseText } from '../../../text/decode.ts';
import { asLanguage } from '../../../text/language-tag.ts';
import { formatSize } from '../../../text/read-file.ts';
import { MAX_NAME_LENGTH } from '../documents/markup.ts';
import { withHash, type Draft } from '../versions/draft.ts';
import type { StoredVersion } from '../versions/history.ts';

export const MAX_DOCUMENT_BYTES = 2 * 2 ** 20;
export const MAX_UPLOAD_BYTES = 8 * 2 ** 20;
export const MAX_LANGUAGES = 50;
const MAX_SUMMARY_LENGTH = 10_000;
const LINK_IMAGES = 'Link to images instead of embedding them';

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

const UNSTORABLE = /[\0\p{Surrogate}]/u;

// Normalised as a file is, so that one text has one hash however it arrives.
const text = z
  .string()
  .refine((value) => !UNSTORABLE.test(value), 'holds a NUL or half a surrogate pair. Send plain text')
  .overwrite(normaliseText);

const time = z.iso
  .datetime({ offset: true, error: 'must be ISO 8601 with an offset, such as 2030-01-31T09:00:00Z' })
  .transform((iso) => new Date(iso));

const document = z.strictObject({
  language: language.optional().describe('If left out, the default language.'),
  format: z.enum(['markdown', 'html']),
  source: text.refine(
    (source) => Buffer.byteLength(source) <= MAX_DOCUMENT_BYTES,
    `is over ${formatSize(MAX_DOCUMENT_BYTES)}. ${LINK_IMAGES}`,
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
export type TitledDocument = UploadedDocument & { heading: string | undefined };

/** Holds an upload to the size of the admin API's request. `name` is for the error. */
export function requireUploadFits(body: object, name: string): void {
  const bytes = Buffer.byteLength(JSON.stringify(body));
  if (bytes > MAX_UPLOAD_BYTES) throw tooLarge(name, `${formatSize(MAX_UPLOAD_BYTES)} in all`);
}

export function tooLarge(name: string, limit: string): HeraldError {
  return new HeraldError(`${name} is over ${limit}. ${LINK_IMAGES}.`, { status: 413 });
}

/** Fills in what an upload leaves out, from the version that it follows. */
export function draftOf(
  policy_id: string,
  upload: Upload,
  uploaded: TitledDocument[],
  earlier?: StoredVersion,
): Draft {
  const default_language = upload.default_language ?? earlier?.default_language ?? firstLanguage(uploaded);
  const documents = uploaded.map((each) => ({ ...each, language: each.language ?? default_language }));
  const languages = documents.map(({ language }) => language);
  const twice = languages.find((language, index) => languages.indexOf(language) !== index);
  if (twice) throw new HeraldError(`There are two documents for ${twice}. Remove one.`);
  const main = documents.find(({ language }) => language === default_language);
  const name = upload.name ?? earlier?.name ?? main?.heading ?? policy_id;
  return {
    policy_id,
    version: upload.version,
    name,
    default_language,
    asks: !upload.minor,
    deadline: upload.deadline,
    scheduled_for: upload.at,
    documents: documents.map(({ heading, summary, ...document }) =>
      withHash({ ...document, title: heading ?? name, includes: {}, summary: summary || null }),
    ),
  };
}

function firstLanguage(documents: UploadedDocument[]): string {
  const languages = documents.map(({ language }) => language ?? 'en');
  const english = languages.find((tag) => tag === 'en') ?? languages.find((tag) => tag.startsWith('en-'));
  return english ?? languages[0] ?? 'en';
}
