// What a sign-in provider implements, and what Herald gives it. See docs/guides/signin.md.

export type Awaitable<Value> = Value | Promise<Value>;

export type SiteName = 'console' | 'account';

/** One text, or one per language tag. The first is the fallback. */
export type Text = string | Record<string, string>;

export interface Field {
  /** Letters, digits and `_`. A field named `user` is also rate-limited by its value. */
  name: string;
  label: Text;
  /** Hides what is typed. */
  secret?: boolean;
  /** The HTML attribute, such as `username` or `one-time-code`. */
  autocomplete?: string;
}

/** One form on the sign-in page. Every field is required. */
export interface LoginType {
  /** Such as `org.example.code`. Providers that share a type must declare the same fields. */
  type: string;
  label: Text;
  fields: Field[];
  /** Both, if left out. */
  sites?: SiteName[];
}

export interface Attempt {
  site: SiteName;
  /** The browser's IP address. */
  address: string;
  /** Aborted when Herald stops waiting for the hook. */
  signal: AbortSignal;
}

/** A full user id or a localpart signs that user in. Anything else leaves it to the next provider. */
export type Answer = string | false | null | undefined;

export interface SchemaFile {
  name: string;
  /** PostgreSQL statements, without BEGIN or COMMIT. The name of each table starts with `provider_`. */
  sql: string;
}

export interface SignOut {
  userId: string;
  site: SiteName;
  /** The provider that had signed the user in. */
  provider: string;
}

export interface ProviderApi {
  serverName: string;
  /** The full id for a localpart or a local user id, and undefined for anything else. */
  qualifyUserId(name: string): string | undefined;
  /** Whether the account exists and is not deactivated. */
  accountExists(name: string): Promise<boolean>;
  /** Runs one statement on Herald's database, with `$1`, `$2` and so on. */
  query<Row = Record<string, unknown>>(text: string, values?: readonly unknown[]): Promise<Row[]>;
  log: Record<'debug' | 'info' | 'warn' | 'error', (message: string) => void>;
}

/** Every hook is optional. A check that cannot tell should throw. */
export interface SignInProvider {
  /** Called at start-up. Each file is applied once, in order. */
  getSchemaFiles?(): Awaitable<SchemaFile[]>;
  /** Called at start-up. */
  getLoginTypes?(): Awaitable<LoginType[]>;
  /** Checks the fields of a login type that this provider declared. */
  checkAuth?(type: string, fields: Record<string, string>, attempt: Attempt): Awaitable<Answer>;
  /** True signs in `userId`, which is a full local id. */
  checkPassword?(userId: string, password: string, attempt: Attempt): Awaitable<Answer | true>;
  /** Called when an email address is typed in place of a user name. `address` is in lower case. */
  checkThirdPartyAuth?(
    medium: 'email',
    address: string,
    password: string,
    attempt: Attempt,
  ): Awaitable<Answer>;
  /** Every provider hears of it when a user presses "Sign out". */
  onSignedOut?(signOut: SignOut): Awaitable<void>;
}

/** A provider module's default export, or its `module.exports`. */
export interface SignInProviderClass<Config = unknown> {
  /** Names the provider in logs and in the record of its schema files. If left out, `module` as configured. */
  id?: string;
  /** Checks the `config` section, and throws to refuse it. What it returns goes to the constructor. */
  parseConfig?(config: Record<string, unknown>): Awaitable<Config>;
  new (config: Config, api: ProviderApi): SignInProvider;
}
