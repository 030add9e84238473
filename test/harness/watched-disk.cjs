// Loaded into every thread of a Herald with --require. In the folder that WATCHED_DISK names, it writes a `journal` of
// what happens to the database's files and to consent forms, and makes the disk full while a file `full` exists.
const { subscribe } = process.getBuiltinModule('node:diagnostics_channel');
const fs = process.getBuiltinModule('node:fs');

const control = process.env.WATCHED_DISK;
const { openSync, writeSync, writeFileSync, fsyncSync, renameSync } = fs;
const journal = openSync(`${control}/journal`, 'a');
/** @type {Map<unknown, string>} */
const paths = new Map();

const note = (/** @type {string} */ event) => writeSync(journal, `${event}\n`);
const inDatabase = (/** @type {unknown} */ file) =>
  /\/data\/(postgres.*)/.exec(paths.get(file) ?? String(file))?.[1];

/** @param {unknown} file A path or a descriptor. */
function beforeWrite(file) {
  const path = inDatabase(file);
  if (!path) return;
  if (fs.existsSync(`${control}/full`))
    throw Object.assign(new Error('ENOSPC: no space left on device, write'), { code: 'ENOSPC' });
  note(`write ${path}`);
}

Object.assign(fs, {
  openSync(/** @type {Parameters<typeof openSync>} */ ...values) {
    const descriptor = openSync(...values);
    paths.set(descriptor, String(values[0]));
    return descriptor;
  },
  writeSync(/** @type {Parameters<typeof writeSync>} */ ...values) {
    // The log has a descriptor that was never opened here.
    if (paths.has(values[0])) beforeWrite(values[0]);
    return writeSync(...values);
  },
  writeFileSync(/** @type {Parameters<typeof writeFileSync>} */ ...values) {
    beforeWrite(values[0]);
    writeFileSync(...values);
  },
  fsyncSync(/** @type {number} */ descriptor) {
    fsyncSync(descriptor);
    note(`sync ${inDatabase(descriptor) ?? paths.get(descriptor)}`);
  },
  renameSync(/** @type {string} */ from, /** @type {string} */ to) {
    renameSync(from, to);
    note(`rename ${inDatabase(from)}`);
  },
});

for (const [channel, event] of Object.entries({ 'request.start': 'form', 'response.finish': 'reply' })) {
  subscribe(`http.server.${channel}`, (message) => {
    const { request } = /** @type {{ request: import('node:http').IncomingMessage }} */ (message);
    if (request.method === 'POST' && request.url === '/_matrix/consent') note(event);
  });
}
