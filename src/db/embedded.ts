import { HeraldError, isDiskFull } from '../runtime/errors.ts';
import type { Log } from '../runtime/log.ts';
import type { Database, Sql } from './database.ts';
import type { Request, Result } from './embedded/engine.ts';
import { diskFullAdvice, makeFolder, prepareFolder } from './embedded/folder.ts';
import { Supervisor } from './embedded/supervisor.ts';
import { Turns } from './embedded/turns.ts';
import { lockFolder } from './folder-lock.ts';

type Send = (request: Request) => Promise<Result>;

const IN_FAILED_TRANSACTION = '25P02';

export async function openEmbedded(folder: string, log: Log): Promise<Database> {
  const supervisor = new Supervisor(folder, log);
  const turns = new Turns();
  let unlock: (() => Promise<void>) | undefined;
  try {
    makeFolder(folder);
    unlock = await lockFolder(folder);
    await prepareFolder(folder);
    await supervisor.start();
  } catch (cause) {
    await unlock?.();
    throw isDiskFull(cause) ? new HeraldError(diskFullAdvice(folder), { cause }) : cause;
  }

  function transaction<Value>(work: (sql: Sql) => Promise<Value>): Promise<Value> {
    return turns.take(() => {
      // Taken once, so that a transaction cut off by a crash cannot go on in the next engine.
      const { engine } = supervisor;
      return runTransaction((request) => engine.send(request).finally(() => turns.noteProgress()), work);
    });
  }

  return {
    driver: 'embedded',
    ...statements((request) => turns.take(() => supervisor.engine.send(request))),
    transaction,
    trouble: () =>
      supervisor.outage ? { reason: supervisor.outage.message, working: false } : turns.trouble(),
    close: () => turns.take(() => supervisor.close()).finally(unlock),
  };
}

async function runTransaction<Value>(send: Send, work: (sql: Sql) => Promise<Value>): Promise<Value> {
  let open = true;
  const sql = statements((request) =>
    open ? send(request) : Promise.reject(new Error('Transaction is closed')),
  );
  const run = (text: string): Promise<Result> => send({ kind: 'script', text });
  await run('BEGIN');
  let value: Value;
  try {
    value = await work(sql);
  } catch (error) {
    open = false;
    await run('ROLLBACK').catch(() => undefined);
    throw error;
  }
  open = false;
  // After an error that `work` caught, COMMIT rolls back, and says so only in this way.
  if ((await run('COMMIT')).command !== 'ROLLBACK') return value;
  const error = new Error('Transaction was rolled back instead of committed');
  throw Object.assign(error, { code: IN_FAILED_TRANSACTION });
}

function statements(send: Send): Sql {
  return {
    query: async <Row>(text: string, values: readonly unknown[] = []) =>
      (await send({ kind: 'query', text, values })).rows as Row[],
    script: async (text) => void (await send({ kind: 'script', text })),
  };
}
