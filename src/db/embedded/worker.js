// The engine's thread. This file and files.js are JavaScript, typed in comments, because Node.js loads a worker
// by itself, without the TypeScript support of jest or tsx.
import { parentPort, workerData } from 'node:worker_threads';
import { PGlite } from '@electric-sql/pglite';
import { patchFiles } from './files.js';

/** @import { MessagePort } from 'node:worker_threads' */
/** @import { Extension } from '@electric-sql/pglite' */
/** @import { NodeFs } from './files.js' */
/** @import { Failure, Reply, Request, Result, Start } from './engine.ts' */

const SETTINGS = [
  // The default, fdatasync, does nothing in Emscripten.
  'wal_sync_method=fsync',
  // Emscripten's fallocate reserves no space.
  'file_extend_method=write_zeros',
  // These limit how many used WAL files a checkpoint keeps for reuse.
  'min_wal_size=32MB',
  'max_wal_size=64MB',
];
const CHECKPOINT_AFTER_WAL_BYTES = 16 * 2 ** 20;
const MEASURE_WAL_AFTER_BYTES = 4 * 2 ** 20;
// The exit status with which PGlite unwinds from an ordinary SQL error.
const SQL_ERROR_STATUS = 100;
const STATEMENT_FIELDS = ['query', 'params', 'queryOptions'];

const port = /** @type {MessagePort} */ (parentPort);
const { path, sync } = /** @type {Start} */ (workerData);
let bytesWritten = 0;
/** @type {string | undefined} */
let fatalMessage;

const send = (/** @type {Reply} */ reply) => port.postMessage(reply);

/**
 * Leaves out the statement and its values, which PGlite adds to its errors.
 * @param {unknown} error
 * @returns {Failure}
 */
function describe(error) {
  const fields = Object.entries(Object(error)).filter(([name]) => !STATEMENT_FIELDS.includes(name));
  return { ...Object.fromEntries(fields), message: Object(error).message ?? String(error) };
}

/**
 * Ends this thread, not the process. To the files that is the same as `kill -9`, which PostgreSQL recovers from.
 * @param {unknown} error
 * @returns {never}
 */
function crash(error) {
  const { message, code, errno } = describe(error);
  send({ crashed: { message: fatalMessage ?? message, code, errno } });
  process.exit(1);
}

/** @param {{ NODEFS: NodeFs }} module */
function patch({ NODEFS }) {
  patchFiles(NODEFS, path, crash, (bytes) => (bytesWritten += bytes));
}

/** @type {Extension} */
const files = {
  name: 'files',
  setup: async (_engine, options) => ({
    emscriptenOpts: { ...options, preRun: [...options.preRun, patch] },
  }),
};

/** @returns {Promise<PGlite>} */
async function start() {
  const engine = await PGlite.create(path, {
    extensions: { files },
    startParams: [
      // -F turns syncing off.
      ...PGlite.defaultStartParams.filter((parameter) => !sync || parameter !== '-F'),
      ...SETTINGS.flatMap((setting) => ['-c', setting]),
    ],
    onStderr(line) {
      fatalMessage = /^\S+ \S+ \S+ \[\d+\] (?:FATAL|PANIC): +(.*)/.exec(line)?.[1] ?? fatalMessage;
      return false;
    },
  });
  // PGlite ignores whatever this throws, even when PostgreSQL has died, and calls it again for ever.
  const step = engine.Module._PostgresMainLoopOnce;
  engine.Module._PostgresMainLoopOnce = () => {
    try {
      step();
    } catch (error) {
      if (Object(error).status !== SQL_ERROR_STATUS) crash(error);
      throw error;
    }
  };
  const recover = engine.Module._PostgresMainLongJmp;
  engine.Module._PostgresMainLongJmp = () => {
    try {
      recover();
    } catch (error) {
      crash(error);
    }
  };
  return engine;
}

/**
 * @param {Request} request
 * @returns {Promise<Result>}
 */
async function run(request) {
  if (request.kind === 'query') return { rows: (await engine.query(request.text, [...request.values])).rows };
  if (request.kind === 'script')
    return { rows: [], command: (await engine.exec(request.text)).at(-1)?.command };
  await engine.close();
  return { rows: [] };
}

/** PostgreSQL has no background processes here, so nothing else would checkpoint, and the WAL would only grow. */
async function checkpointIfDue() {
  if (bytesWritten < MEASURE_WAL_AFTER_BYTES || engine.closed || engine.isInTransaction()) return;
  const { rows } = await engine.query(
    'SELECT FROM pg_control_checkpoint() WHERE pg_current_wal_lsn() - redo_lsn >= $1',
    [CHECKPOINT_AFTER_WAL_BYTES],
  );
  if (rows.length > 0) await engine.exec('CHECKPOINT');
  bytesWritten = 0;
}

const engine = await start().catch(crash);
send({ rows: [] });

let previous = Promise.resolve();
port.on('message', (/** @type {Request} */ request) => {
  previous = previous
    .then(() => run(request))
    .then(send, (error) => send({ failed: describe(error) }))
    .then(checkpointIfDue)
    .catch(crash);
});
