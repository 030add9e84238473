import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run } from './run.js';

const PACKAGES = ['matrix-synapse', 'python3-psycopg2', 'python3-authlib', 'python3-lxml'];
const KEYRING = '/usr/share/keyrings/debian-archive-keyring.gpg';

// Unstable's Python needs unstable's C library, so it is started through that library's own loader.
const LAUNCHER = `#!/bin/sh
root="$(dirname "$0")/../root"
libraries="$(echo "$root"/usr/lib/*-linux-gnu*)"
export PYTHONHOME="$root/usr"
exec "$libraries"/ld-linux*.so.? --library-path "$libraries" "$root/usr/bin/python3" "$@"
`;

/**
 * Unpacks Synapse and all it needs from Debian unstable, the only suite that packages it, and writes
 * `bin/python`. It needs no root, and leaves the host's packages alone.
 * @param {string} folder
 * @returns {void}
 */
export function unpackDebianSynapse(folder) {
  const apt = join(folder, 'apt');
  const archives = join(apt, 'archives');
  for (const path of ['apt/lists/partial', 'apt/archives/partial', 'apt/none', 'root', 'bin']) {
    mkdirSync(join(folder, path), { recursive: true });
  }
  writeFileSync(join(apt, 'status'), '');
  writeFileSync(join(apt, 'sources.list'), `deb [signed-by=${KEYRING}] ${hostMirror()} sid main\n`);
  const options = [
    `Dir::State=${apt}`,
    `Dir::State::status=${apt}/status`,
    `Dir::Cache=${apt}`,
    `Dir::Etc::sourcelist=${apt}/sources.list`,
    `Dir::Etc::sourceparts=${apt}/none`,
  ].flatMap((option) => ['-o', option]);
  run('apt-get', [...options, '-qq', 'update']);
  run('apt-get', [...options, '-qq', 'install', '--download-only', '--no-install-recommends', ...PACKAGES]);
  for (const archive of readdirSync(archives).filter((name) => name.endsWith('.deb'))) {
    run('dpkg-deb', ['--extract', join(archives, archive), join(folder, 'root')]);
  }
  rmSync(apt, { recursive: true });
  writeFileSync(join(folder, 'bin', 'python'), LAUNCHER, { mode: 0o755 });
}

/** @returns {string} */
function hostMirror() {
  const args = ['indextargets', '--no-release-info', '--format', '$(REPO_URI)'];
  const mirrors = execFileSync('apt-get', args, { encoding: 'utf8' }).split('\n');
  const mirror = mirrors.find((uri) => uri.endsWith('/debian/'));
  if (!mirror) throw new Error("This host's apt sources name no Debian mirror.");
  return mirror;
}
