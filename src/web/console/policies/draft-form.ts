import { z } from 'zod';
import { HeraldError } from '../../../runtime/errors.ts';
import { asLanguage } from '../../../text/language-tag.ts';
import {
  identifier,
  MAX_LANGUAGES,
  requireUploadFits,
  uploadSchema,
  type Upload,
} from '../../../core/policies/index.ts';
import type { Form } from '../form.ts';
import { describeLanguage } from './languages.ts';

const typedDocument = z.object({
  language: z.string().refine((tag) => asLanguage(tag) === tag),
  format: z.enum(['markdown', 'html']),
  source: z.string(),
  summary: z.string(),
  /** Left out of the version, and kept in the form so that it can be put back. */
  removed: z.boolean(),
});

const draftForm = z.object({
  policy: z.string(),
  /** The policy's versions as its author last saw them. Empty for a new policy. */
  seen: z.string(),
  version: z.string(),
  name: z.string(),
  default_language: z.string(),
  minor: z.boolean(),
  allow_older: z.boolean(),
  at: z.string(),
  deadline: z.string(),
  zone: z.string(),
  documents: z.array(typedDocument).max(2 * MAX_LANGUAGES),
});

const reviewed = z.object({
  draft: draftForm,
  times: z.object({ at: z.iso.datetime().optional(), deadline: z.iso.datetime().optional() }),
});

export type TypedDocument = z.infer<typeof typedDocument>;
/** A version as it was typed, right or wrong. It lives in the form alone, so any replica can take the next step. */
export type DraftForm = z.infer<typeof draftForm>;
/** With its times fixed, so that "in 2h" does not move between the review and the confirmation. */
export type ReviewedDraft = z.infer<typeof reviewed>;

const DAMAGED = 'The form arrived damaged, and nothing was published. Go back and try again.';
const LABELS: Record<string, string> = {
  version: 'The version number',
  name: 'The name',
  documents: 'The version',
  source: 'text',
  summary: 'summary of changes',
};

export function readDraftForm(form: Form): DraftForm {
  const line = (name: string): [string, string] => [name, form.text(name).trim()];
  const { data } = draftForm.safeParse({
    ...Object.fromEntries(
      ['policy', 'seen', 'version', 'name', 'default_language', 'at', 'deadline', 'zone'].map(line),
    ),
    minor: form.flag('minor'),
    allow_older: form.flag('allow_older'),
    documents: [...new Set(form.list('language'))].map((language) => ({
      language,
      format: form.text(`format_${language}`),
      source: form.text(`source_${language}`),
      summary: form.text(`summary_${language}`),
      removed: form.flag(`removed_${language}`),
    })),
  });
  if (!data) throw new HeraldError(DAMAGED);
  return data;
}

export function keptDocuments({ documents }: DraftForm): TypedDocument[] {
  return documents.filter(({ removed }) => !removed);
}

export function fixForReview(typed: DraftForm, form: Form, now: Date): ReviewedDraft {
  return {
    draft: { ...typed, documents: keptDocuments(typed) },
    times: {
      at: form.time('at', { name: 'The time to publish', now })?.toISOString(),
      deadline: form.time('deadline', { name: 'The deadline', now, endOfDay: true })?.toISOString(),
    },
  };
}

/** Encodes it for a hidden field, where a browser would rewrite the line ends of plain text. */
export function pack(value: ReviewedDraft): string {
  return Buffer.from(JSON.stringify(value)).toString('base64url');
}

/** Needs no signature: it goes through every check again, and only those who may publish can post it. */
export function unpack(form: Form): ReviewedDraft {
  try {
    return reviewed.parse(JSON.parse(Buffer.from(form.text('reviewed'), 'base64url').toString()));
  } catch {
    throw new HeraldError(DAMAGED);
  }
}

/** What the admin API would be sent, through the same checks. */
export function uploadOf({ draft, times }: ReviewedDraft): Upload {
  const { policy, version, name, default_language, minor, allow_older, documents } = draft;
  if (documents.length === 0) throw new HeraldError('The version has no language. Add one.');
  const body = {
    version,
    name: name || undefined,
    default_language,
    documents: documents.map(({ removed: _removed, ...document }) => document),
    minor,
    allow_older,
    ...times,
  };
  requireUploadFits(body, 'The version');
  const { data, error } = uploadSchema.safeParse(body, {
    error: (issue) =>
      issue.code === 'too_big'
        ? `is over ${issue.maximum.toLocaleString('en')} characters. Shorten it`
        : undefined,
  });
  const problems = [
    ...(identifier.safeParse(policy).error?.issues ?? []).map(({ message }) => `The short name ${message}.`),
    ...(error?.issues ?? []).map(({ path, message }) => {
      const document = typeof path[1] === 'number' ? documents[path[1]] : undefined;
      const field = String(path.at(-1));
      const whose = document ? `The ${describeLanguage(document.language).name} ` : '';
      return `${whose}${LABELS[field] ?? field} ${message}.`;
    }),
  ];
  if (!data || problems.length > 0) throw new HeraldError(problems.join('\n'));
  return data;
}
