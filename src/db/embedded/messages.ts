// What the main thread and the engine's thread say to each other.

export interface Start {
  /** The data directory. It is filled if it is empty. */
  path: string;
  /** False only for a draft, which is synced as a whole once it is complete. */
  sync: boolean;
}

export type Request =
  | { kind: 'query'; text: string; values: readonly unknown[] }
  | { kind: 'script'; text: string }
  | { kind: 'close' };

/** An error, as plain data: a thread's messages would drop its `code`. */
export interface Failure {
  message: string;
  code?: string | undefined;
  errno?: number | undefined;
}

export interface Result {
  rows: unknown[];
  /** What PostgreSQL did last, such as `COMMIT`. */
  command?: string | undefined;
}

/** One for the start, and one for each request, in order. `crashed` can come at any time, and is the last. */
export type Reply = Result | { failed: Failure } | { crashed: Failure };
