import { z } from 'zod';

const facts = z.object({
  policy_id: z.string(),
  version: z.string(),
  name: z.string(),
  default_language: z.string(),
  languages: z.array(z.string()),
  minor: z.boolean(),
  sha256: z.string(),
  deadline: z.date().nullable(),
  scheduled_for: z.date().nullable(),
  published_at: z.date().nullable(),
});

export const listedPolicy = z.object({
  policy_id: z.string(),
  name: z.string(),
  versions: z.array(
    facts.extend({
      state: z.enum(['scheduled', 'current', 'replaced']),
      published_by: z.string().nullable(),
    }),
  ),
});

export const release = facts.extend({
  outcome: z.enum(['published', 'scheduled', 'unchanged']),
  dry_run: z.boolean(),
  warnings: z.array(z.string()),
  preview: z
    .object({
      behind: z.int().describe('How many accounts would have it outstanding'),
      notices: z.record(z.string(), z.record(z.string(), z.unknown())).describe('By language'),
      no_notice_because: z.string().nullable(),
    })
    .optional()
    .describe('Only in a dry run that would change something'),
});

export const cancellation = facts
  .pick({ policy_id: true, version: true })
  .extend({ outcome: z.literal('cancelled') });

export const comparison = z.object({
  outcome: z.enum(['published', 'unchanged', 'earlier_rendering', 'differs', 'older', 'overtakes']),
});
