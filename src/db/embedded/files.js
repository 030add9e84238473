// Corrects how the engine uses the disk. PGlite reaches it through Emscripten's NODEFS, which never syncs, and
// makes files that anyone can read and write.
import fs from 'node:fs';
import { constants } from 'node:os';

/**
 * The parts of NODEFS that are used here. It has no published types.
 * @typedef {{ mode: number }} Entry
 * @typedef {{ nfd: number, node: Entry, path: string }} Stream
 * @typedef {object} NodeFs
 * @property {(entry: Entry) => string} realPath
 * @property {<Result>(operation: () => Result) => Result} tryFSOperation
 * @property {{
 *   mknod: (parent: Entry, name: string, mode: number, device: number) => Entry,
 *   setattr: (entry: Entry, attributes: { mode?: number }) => void,
 * }} node_ops
 * @property {{
 *   write: (stream: Stream, bytes: Int8Array, offset: number, length: number, position: number) => number,
 *   fsync?: (stream: Stream) => number,
 * }} stream_ops
 */

const DISK_FAILURES = ['ENOSPC', 'EIO', 'EROFS', 'EFBIG'];

const isFolder = (/** @type {number} */ mode) => (mode & fs.constants.S_IFMT) === fs.constants.S_IFDIR;
const privateMode = (/** @type {number} */ mode) => (isFolder(mode) ? 0o700 : 0o600);

/**
 * @param {NodeFs} nodeFs
 * @param {string} root The data directory.
 * @param {(error: unknown) => void} onFailure Told when the disk itself fails, and not when a file is missing or exists.
 * @param {(bytes: number) => void} onWrite
 */
export function patchFiles(nodeFs, root, onFailure, onWrite) {
  nodeFs.stream_ops.fsync = ({ nfd, node }) => {
    // Windows cannot sync a folder.
    if (process.platform !== 'win32' || !isFolder(node.mode)) nodeFs.tryFSOperation(() => fs.fsyncSync(nfd));
    return 0;
  };

  const { mknod, setattr } = nodeFs.node_ops;
  const restrict = (/** @type {number} */ mode) => (mode & fs.constants.S_IFMT) | privateMode(mode);
  const { uid, gid } = fs.statSync(root);
  nodeFs.node_ops.mknod = (parent, name, mode, device) => {
    const entry = mknod(parent, name, restrict(mode), device);
    const path = nodeFs.realPath(entry);
    nodeFs.tryFSOperation(() => {
      // The umask may have taken away the owner's own rights.
      fs.chmodSync(path, privateMode(mode));
      // `sudo herald backup` must not leave files that the service cannot open.
      if (process.geteuid?.() === 0 && uid !== 0) fs.lchownSync(path, uid, gid);
    });
    return entry;
  };
  nodeFs.node_ops.setattr = (entry, changes) =>
    setattr(entry, changes.mode === undefined ? changes : { ...changes, mode: restrict(entry.mode) });

  const { tryFSOperation } = nodeFs;
  nodeFs.tryFSOperation = (operation) =>
    tryFSOperation(() => {
      try {
        return operation();
      } catch (error) {
        const { code = '', errno } = /** @type {NodeJS.ErrnoException} */ (error);
        // Node.js 20 has no name for EDQUOT.
        if (DISK_FAILURES.includes(code) || errno === -constants.errno.EDQUOT) onFailure(error);
        throw error;
      }
    });

  // A disk that fills during a write takes part of it, and only the write of the rest says why.
  const { write } = nodeFs.stream_ops;
  nodeFs.stream_ops.write = (stream, bytes, offset, length, position) => {
    onWrite(length);
    let done = 0;
    while (done < length) done += write(stream, bytes, offset + done, length - done, position + done);
    return done;
  };
}
