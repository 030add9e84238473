import { once } from 'node:events';
import { setImmediate as letOthersRun } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { HeraldError } from '../../runtime/errors.ts';
import type { Reply, Task } from './documents/inspect-thread.ts';
import { inspectDocument, type Inspection } from './documents/inspect.ts';
import type { UploadedDocument } from './upload.ts';

// A shorter document is done before a thread would have started.
const LONG_CHARACTERS = 100_000;

/** As `inspectDocument`, but a long document is read on another thread, so that pages are served meanwhile. */
export async function inspectAside(document: UploadedDocument): Promise<Inspection> {
  const file = document.source.length > LONG_CHARACTERS && (await import('./documents/inspect-thread.ts')).THREAD_FILE;
  // A thread cannot load the TypeScript source, as the tests do.
  if (!file || !file.pathname.endsWith('.js')) {
    await letOthersRun();
    return inspectDocument(document);
  }
  const workerData: Task = { inspect: document };
  const [reply] = (await once(new Worker(file, { workerData, execArgv: [] }), 'message')) as [Reply];
  if ('refusal' in reply) throw new HeraldError(reply.refusal, { status: reply.status });
  return reply;
}
