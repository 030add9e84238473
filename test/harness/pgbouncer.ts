import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from './free-port.ts';
import { temporaryFolder } from './leftovers.ts';
import { IDENTITY, queryPostgres } from './postgres.ts';
import { startServer } from './subprocess.ts';

export interface PgBouncer {
  /** The same database and login, through the pooler. */
  urlFor(directUrl: string): string;
  stop(): Promise<void>;
}

/** A real PgBouncer in transaction mode, in front of every database of one server. */
export async function startPgBouncer(serverUrl: string, poolSize: number): Promise<PgBouncer> {
  const [folder, port] = [temporaryFolder('pgbouncer'), await freePort()];
  chmodSync(folder.path, 0o755);
  writeFileSync(join(folder.path, 'users'), '"postgres" ""\n', { mode: 0o644 });
  const settings = [
    '[databases]',
    `* = host=127.0.0.1 port=${new URL(serverUrl).port}`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = trust',
    'auth_file = users',
    'pool_mode = transaction',
    `default_pool_size = ${poolSize}`,
  ];
  writeFileSync(join(folder.path, 'pgbouncer.ini'), `${settings.join('\n')}\n`, { mode: 0o644 });
  const urlFor = (directUrl: string): string => Object.assign(new URL(directUrl), { port }).href;
  const server = await startServer('pgbouncer', ['pgbouncer.ini'], {
    // It refuses to run as root, and Debian puts it in a folder that only root has on the path.
    ...IDENTITY,
    env: { PATH: `${process.env.PATH}:/usr/sbin` },
    cwd: folder.path,
    name: 'PgBouncer',
    logPath: join(folder.path, 'pgbouncer.log'),
    ready: () => queryPostgres(urlFor(serverUrl), 'SELECT 1'),
  });
  return {
    urlFor,
    async stop() {
      await server.end('SIGKILL');
      folder.remove();
    },
  };
}
