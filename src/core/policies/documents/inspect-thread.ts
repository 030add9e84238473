// The thread that inspect-aside.ts starts. The build makes a file of each module that is imported on demand.
import { parentPort, workerData } from 'node:worker_threads';
import { HeraldError } from '../../../runtime/errors.ts';
import { inspectDocument, type Inspection } from './inspect.ts';
import type { UploadedDocument } from '../upload.ts';

export const THREAD_FILE = new URL(import.meta.url);

export interface Task {
  inspect: UploadedDocument;
}

/** A message between threads drops an error's class, so a refusal travels as data. */
export type Reply = Inspection | { refusal: string; status: number };

function replyTo({ inspect }: Task): Reply {
  try {
    return inspectDocument(inspect);
  } catch (error) {
    if (!(error instanceof HeraldError)) throw error;
    return { refusal: error.message, status: error.status };
  }
}

if ((workerData as Partial<Task> | null)?.inspect) parentPort?.postMessage(replyTo(workerData as Task));
