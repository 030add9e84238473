import { types } from 'node:util';
import { Worker } from 'node:worker_threads';
import { messageOf } from '../../runtime/errors.ts';

// The build puts it beside the bundle, under the same name.
const WORKER = new URL('./worker.js', import.meta.url);

// The messages between the main thread and the engine's.

export interface Start {
  /** The data directory. It is filled if it is empty. */
  path: string;
  /** False only while a new database is made, since that is synced as a whole once it is complete. */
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

/** One run of PGlite, on a thread of its own so that a long query stalls nothing else. */
export class Engine {
  private readonly worker: Worker;
  private readonly waiting: { resolve: (result: Result) => void; reject: (error: Error) => void }[] = [];
  private failure: Error | undefined;
  private onCrash: ((cause: Error) => Error) | undefined;

  /** `onCrash` returns the error for every request that the crash cuts off, and for any later one. */
  static async start(start: Start, onCrash?: (cause: Error) => Error): Promise<Engine> {
    const engine = new Engine(start);
    await engine.nextReply().catch(async (error: unknown) => {
      await engine.ended();
      throw error;
    });
    engine.onCrash = onCrash;
    return engine;
  }

  private constructor(start: Start) {
    // No execArgv, or the thread would also start whatever loader the process has.
    this.worker = new Worker(WORKER, { workerData: start, execArgv: [] })
      .on('message', (reply: Reply) => this.receive(reply))
      .on('error', (error) => this.fail({ message: messageOf(error) }))
      .on('exit', () => this.fail({ message: 'its thread ended' }));
  }

  async send(request: Request): Promise<Result> {
    if (this.failure) throw this.failure;
    this.worker.postMessage(request);
    return this.nextReply();
  }

  async close(): Promise<void> {
    this.onCrash = undefined;
    await this.send({ kind: 'close' }).finally(() => this.ended());
  }

  /** Resolves once the thread can no longer touch the files. */
  async ended(): Promise<void> {
    await this.worker.terminate();
  }

  private nextReply(): Promise<Result> {
    this.worker.ref();
    return new Promise((resolve, reject) => this.waiting.push({ resolve, reject }));
  }

  private receive(reply: Reply): void {
    if ('crashed' in reply) return this.fail(reply.crashed);
    const waiting = this.waiting.shift();
    // An idle database does not keep the process running.
    if (this.waiting.length === 0) this.worker.unref();
    if ('failed' in reply) waiting?.reject(toError(reply.failed));
    else waiting?.resolve(reply.rows instanceof Array ? reply : (inThisContext(reply) as Result));
  }

  private fail(failure: Failure): void {
    const cause = toError(failure);
    this.failure ??= this.onCrash?.(cause) ?? cause;
    for (const { reject } of this.waiting.splice(0)) reject(this.failure);
  }
}

function toError(failure: Failure): Error {
  return Object.assign(new Error(failure.message), failure);
}

/** In a `vm` context, as under jest, messages are made of the outer context's classes, and fail `instanceof`. */
function inThisContext(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (types.isDate(value)) return new Date(value.getTime());
  if (types.isUint8Array(value)) return new Uint8Array(value);
  if (Array.isArray(value)) return Array.from(value, inThisContext);
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, inThisContext(each)]));
}
