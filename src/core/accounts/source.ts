import type { LinkTarget } from '../policies/index.ts';

export const ACCOUNT_KINDS = ['user', 'guest', 'bot', 'support', 'appservice'] as const;

/** What can keep a notice from reaching an account. */
export const BARRIERS = ['suspended', 'locked', 'ignores_notices'] as const;

export interface Account {
  user_id: string;
  kind: (typeof ACCOUNT_KINDS)[number];
  deactivated: boolean;
  /** They can read, but cannot join a room. This and the next two are false where the source cannot know. */
  suspended: boolean;
  /** They cannot use a client at all. */
  locked: boolean;
  /** They ignore the notices user, so the homeserver hides its invites and messages from them. */
  ignores_notices: boolean;
  display_name: string | null;
  email: string | null;
  language: string | null;
  created_at: Date | null;
  last_seen_at: Date | null;
  /** The version that Synapse has already sent this user its own notice about. */
  told_version: string | null;
}

export interface SourceAgreement {
  /** Null for the policy that `user_consent` describes. */
  policy_id: string | null;
  version: string;
  happened_at: Date | null;
}

/** A link that the user accepted, as at MAS's sign-up. It is an agreement only if it showed a published version. */
export interface SourceLink {
  target: LinkTarget;
  happened_at: Date | null;
}

export interface SourceAccount extends Account {
  agreements: SourceAgreement[];
  links?: SourceLink[];
  /** From a source that can skim: a 64-bit integer that changes whenever the account does. */
  digest?: string;
}

/** When a user last used a client. */
export interface Activity {
  user_id: string;
  at: Date;
}

export interface Slice {
  accounts: SourceAccount[];
  /** Where the next slice starts, or null after the last. */
  next: string | null;
  /** Why each local account that is missing from `accounts` cannot be served. */
  unserved?: string[];
}

/** A slice with nothing but each account's digest, by user id. */
export interface Skimmed extends Pick<Slice, 'next'> {
  digests: Record<string, string>;
}

/** Where accounts are read from. Only a row that says so deactivates an account; a missing row never does. */
export interface AccountSource {
  readonly name: string;
  /** Accounts per slice, unless the config says otherwise. */
  readonly sliceSize: number;
  /** False if the source cannot list accounts, only confirm those it is asked about. */
  readonly lists: boolean;
  /** True if a source that does not list can still tell who is deactivated, and so is worth asking again. */
  readonly knowsDeactivation?: boolean;
  /** Accounts made since then. Past the limit, the newest. */
  newest(since: Date, limit: number): Promise<SourceAccount[]>;
  /** One slice of all accounts. `after` is the `next` of the slice before, if there was one. */
  slice(after: string | undefined, limit: number): Promise<Slice>;
  /** The same slice at far less cost, for a sweep that expects few changes. */
  skim?(after: string | undefined, limit: number): Promise<Skimmed>;
  lookUp(userIds: string[]): Promise<SourceAccount[]>;
  /** The users who have been active since then, if the source can tell. Past the limit, the most recent. */
  activeSince?(since: Date, limit: number): Promise<Activity[]>;
  /** As `Slice.unserved`, for the whole source, if one query can tell. */
  unserved?(): Promise<string[]>;
  close(): Promise<void>;
}

export function bareAccount(userId: string): SourceAccount {
  return {
    user_id: userId,
    kind: 'user',
    deactivated: false,
    suspended: false,
    locked: false,
    ignores_notices: false,
    display_name: null,
    email: null,
    language: null,
    created_at: null,
    last_seen_at: null,
    agreements: [],
    told_version: null,
  };
}
