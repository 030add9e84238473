import { existsSync, mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { unpackDebianSynapse } from './debian-synapse.js';
import { run } from './run.js';

const VERSION = '1.163.2';
const REQUIREMENTS = [`matrix-synapse[url-preview,oidc]==${VERSION}`, 'psycopg2-binary', 'synadm'];
const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'matrix-herald');

/**
 * The path of a Python that can run Synapse, installed on first use.
 * @returns {string}
 */
export function synapsePython() {
  const named = process.env.HERALD_SYNAPSE_PYTHON;
  if (named) return named;
  const [pypi, debian] = [`synapse-${VERSION}`, 'synapse-debian'];
  const cached = [pypi, debian].map(pythonOf).find((python) => existsSync(python));
  if (cached) return cached;
  try {
    return install(pypi, createEnvironment);
  } catch (pypiFailure) {
    console.error(`${pypiFailure}\nTrying Debian's package instead.`);
    try {
      return install(debian, unpackDebianSynapse);
    } catch (cause) {
      throw new Error(
        "Synapse could be had from neither PyPI nor Debian's packages. Install Python 3.10 or later with " +
          'its venv module, or set HERALD_SYNAPSE_PYTHON to a Python that has Synapse and psycopg2.',
        { cause },
      );
    }
  }
}

/**
 * @param {string} name
 * @returns {string}
 */
function pythonOf(name) {
  return join(CACHE, name, 'bin', 'python');
}

/**
 * Fills a private folder and links it into place, so that no run ever sees half an installation.
 * @param {string} name
 * @param {(folder: string) => void} fill
 * @returns {string}
 */
function install(name, fill) {
  console.error(`Installing ${name} in ${CACHE}. This happens once.`);
  mkdirSync(CACHE, { recursive: true });
  const folder = mkdtempSync(join(CACHE, `${name}.`));
  try {
    fill(folder);
    run(join(folder, 'bin', 'python'), ['-c', 'import synapse.app.homeserver, psycopg2']);
    // A link is left dangling when the Python behind it is removed.
    if (!existsSync(pythonOf(name))) rmSync(join(CACHE, name), { force: true });
    symlinkSync(folder, join(CACHE, name));
  } catch (error) {
    rmSync(folder, { recursive: true, force: true });
    const anotherRunFinishedFirst = existsSync(pythonOf(name));
    if (!anotherRunFinishedFirst) throw error;
  }
  return pythonOf(name);
}

/**
 * @param {string} folder
 * @returns {void}
 */
function createEnvironment(folder) {
  run('python3', ['-m', 'venv', folder]);
  run(join(folder, 'bin', 'pip'), ['install', '--quiet', '--disable-pip-version-check', ...REQUIREMENTS]);
}

/**
 * Jest's global set-up for the end-to-end tests, so that no test's time limit covers an installation.
 * @returns {void}
 */
export default function installSynapse() {
  synapsePython();
}
