/** A piece of background work. The runner repeats it, retries it, reports on it and stops it. */
export interface Task {
  /** Names it in `/health`, `herald status` and the metrics, so it must not change. */
  name: string;
  /** Names it in the log and in `herald doctor`, as in "Preparing rooms". */
  title: string;
  /** Does one short round of work. Returns true to start the next at once, or the milliseconds to rest before it. */
  run(): Promise<boolean | number | void>;
  /** While this returns false, rounds are skipped. They count as neither success nor failure. */
  ready?(): boolean;
  /**
   * Cheap queries, of which one returns a row whenever the task has work. `$1` is the time. While none does, the task
   * runs only when it is woken, and every minute or two.
   */
  due?: string[];
  /** The pause between rounds. By default one second, and longer while Herald is idle. */
  everyMs?: number;
  /** The longest pause after failed rounds. */
  longestRetryMs?: number;
  /** By default only the replica that holds the leader's lease runs a task. */
  everyReplica?: boolean;
  /** At shutdown, rounds go on until this has resolved. */
  drain?(): Promise<void>;
}

export interface TaskReport {
  name: string;
  title: string;
  /** The last round failed, or has been running for far too long. */
  failing: boolean;
  /** Times are in ISO 8601. */
  last_success_at: string | null;
  /** It is kept after the task works again. */
  last_error: string | null;
  last_error_at: string | null;
}
