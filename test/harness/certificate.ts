import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { outputOf } from './subprocess.ts';

export interface Certificate {
  cert: string;
  key: string;
  certPath: string;
  keyPath: string;
}

/** A self-signed certificate with only a common name, as PostgreSQL's manual makes one. */
export async function selfSigned(folder: string, name: string): Promise<Certificate> {
  const [certPath, keyPath] = [join(folder, `${name}.crt`), join(folder, `${name}.key`)];
  await outputOf('openssl', [
    ...'req -new -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1'.split(' '),
    ...['-subj', `/CN=${name}`, '-out', certPath, '-keyout', keyPath],
  ]);
  return { cert: readFileSync(certPath, 'utf8'), key: readFileSync(keyPath, 'utf8'), certPath, keyPath };
}
