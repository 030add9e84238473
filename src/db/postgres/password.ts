import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { SOCKET_FOLDER, type Host, type Settings } from './settings.ts';

const FIELD = String.raw`((?:\\.|[^:\\])*)`;
const LINE = new RegExp(`^${Array(5).fill(FIELD).join(':')}`);
const OPEN_TO_OTHERS = 0o077;

/** The password from the URL, the environment or the password file. Called only if the server asks for one. */
export function findPassword(settings: Settings, { name, port }: Host): string {
  if (settings.password) return settings.password;
  const path = settings.passfile ?? join(settings.home, '.pgpass');
  const file = statSync(path, { throwIfNoEntry: false });
  if (file && process.platform !== 'win32' && file.mode & OPEN_TO_OTHERS)
    throw new Error(`${path} is not used, because other users may read it (run chmod 600 on it)`);
  const wanted = [name === SOCKET_FOLDER ? 'localhost' : name, String(port), settings.dbname, settings.user];
  for (const line of file ? readFileSync(path, 'utf8').split(/\r?\n/) : []) {
    const fields = line.startsWith('#') ? undefined : LINE.exec(line)?.slice(1);
    if (fields && wanted.every((value, index) => fields[index] === '*' || unescaped(fields[index]) === value))
      return unescaped(fields[4]);
  }
  throw new Error(`the server asks for a password, and there is none in the URL, PGPASSWORD or ${path}`);
}

function unescaped(field = ''): string {
  return field.replace(/\\(.)/g, '$1');
}
