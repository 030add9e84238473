import { z } from 'zod';
import { REACH_GROUPS, REACH_REASONS, STATUS_GROUPS } from '../../core/consent/index.ts';

const version = z.object({ policy_id: z.string(), version: z.string() });

export const ledgerEntry = version.extend({
  id: z.int(),
  user_id: z.string(),
  action: z.enum(['accept', 'withdraw']),
  language: z.string().nullable(),
  document_sha256: z.string().nullable(),
  method: z.string(),
  actor: z.string().nullable(),
  happened_at: z.date(),
  recorded_at: z.date(),
  imported_by: z.string().nullable(),
});

export const consentRecord = z.object({
  user_id: z.string(),
  exempt: z.boolean(),
  outstanding: z.array(version.extend({ name: z.string() })),
  entries: z.array(ledgerEntry),
});

export const consentLink = z.object({ user_id: z.string(), consent_uri: z.string() });

const reachCounts = z.object({
  behind: z.int(),
  reach: z.record(z.enum(REACH_GROUPS), z.int()).describe('They add up to `behind`'),
  reasons: z
    .array(
      z.object({
        group: z.enum(REACH_GROUPS),
        reason_code: z.enum(REACH_REASONS),
        reason: z.string(),
        count: z.int(),
      }),
    )
    .describe('Each group but `read`, split by reason. The commonest come first'),
});

export const policyCounts = version.extend({ name: z.string(), accepted: z.int(), ...reachCounts.shape });

export const policyStatusShape = version.extend({
  name: z.string(),
  published_at: z.date(),
  deadline: z.date().nullable(),
  counts: z
    .record(z.enum([...STATUS_GROUPS, 'accounts']), z.int())
    .describe('All but `overdue`, which is part of `asked` and `not_yet_asked`, add up to `accounts`'),
  ...reachCounts.shape,
});

export const groupMember = z.object({
  user_id: z.string(),
  display_name: z.string().nullable(),
  last_seen_at: z.date().nullable(),
  asked_at: z.date().nullable(),
  group: z.enum(REACH_GROUPS).nullable().describe('Null unless the account is behind'),
  reason_code: z.enum(REACH_REASONS).nullable().describe('Why the notice is not known to be read'),
  reason: z.string().nullable(),
});

export const entryResult = version.extend({
  user_id: z.string(),
  added: z.boolean().describe('False if the ledger said so already'),
  behind: z.boolean().describe('Whether the user is behind afterwards'),
});

const skipReason = z.enum(['said_no', 'no_version', 'no_time']);

export const consentImport = z.object({
  agreements: z.int(),
  withdrawals: z.int(),
  known: z.int().describe('Rows that the ledger has already'),
  erased: z.int().describe('Rows about people who were erased, which are left out'),
  skipped: z.record(skipReason, z.int()).describe('Rows that show no agreement, by reason'),
  skipped_lines: z.record(skipReason, z.array(z.int())).describe('The first ten lines for each reason'),
  still_agreed: z.array(z.string()).describe('Users whose withdrawal is dated before their agreement'),
  answer_columns: z
    .array(z.string())
    .describe('The columns that were read as saying whether each person agreed'),
  ignored_columns: z.array(z.string()),
  warnings: z.array(z.string()),
});

export const takeoverState = z.object({
  versions: z.array(z.object({ version: z.string(), asks: z.boolean() })),
  synapse_told_at: z.string().nullable(),
  relays: z.object({ waiting: z.int(), stuck: z.int(), problem: z.string().nullable() }),
});
