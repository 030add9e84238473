// This file starts a thread that runs this same file. The build makes a file of each module that is imported on demand.
import { once } from 'node:events';
import { parentPort, Worker, workerData } from 'node:worker_threads';
import { HeraldError } from '../../../runtime/errors.ts';
import { inspectDocument, type DocumentSource, type Inspection } from './inspect.ts';

/** A message between threads drops an error's class, so a refusal travels as data. */
type Reply = Inspection | { refusal: string; status: number };

export async function inspectInThread(inspect: DocumentSource): Promise<Inspection> {
  const file = new URL(import.meta.url);
  // A thread cannot load the TypeScript source, which the tests run.
  if (!file.pathname.endsWith('.js')) return inspectDocument(inspect);
  const [reply] = (await once(new Worker(file, { workerData: { inspect }, execArgv: [] }), 'message')) as [
    Reply,
  ];
  if ('refusal' in reply) throw new HeraldError(reply.refusal, { status: reply.status });
  return reply;
}

const { inspect } = (workerData ?? {}) as { inspect?: DocumentSource };
try {
  if (inspect) parentPort?.postMessage(inspectDocument(inspect));
} catch (error) {
  if (!(error instanceof HeraldError)) throw error;
  parentPort?.postMessage({ refusal: error.message, status: error.status } satisfies Reply);
}
