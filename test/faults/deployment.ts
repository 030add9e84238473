import { cpSync } from 'node:fs';
import { Herald } from '../harness/herald.ts';
import { builtCli, freePort, queryPostgres, startStack, temporaryFolder } from '../harness/index.ts';
import type { Postgres, Synapse } from '../harness/index.ts';
import { startProxy, type FaultProxy } from '../harness/proxy.ts';

export type DatabaseKind = 'postgres' | 'embedded';

export const ASKING = 'Please agree';
export const MAX_ATTEMPTS = 5;
export const SOURCE_ROLE = 'source';

export interface Replica {
  herald: Herald;
  proxy: FaultProxy;
}

/** Its `herald` and `proxy` are the first replica's, which runs between faults and gets the transactions. */
export interface Deployment extends Replica {
  replicas: Replica[];
  synapse: Synapse;
  postgres: Postgres;
  synapseDatabaseUrl: string;
  noticesUserId: string;
  stop(): Promise<void>;
}

/** Starts everything. On PostgreSQL, three replicas start at the same moment on an empty database. */
export async function deploy(database: DatabaseKind): Promise<Deployment> {
  const stack = await startStack({
    heraldDatabase: database,
    startHerald: false,
    herald: {
      homeserver: { request_timeout: '6s' },
      listeners: { public: { requests_per_minute: 0 } },
      delivery: { pace: 'full', max_attempts: MAX_ATTEMPTS },
      user_consent: { server_notice_content: { body: ASKING } },
    },
  });
  const synapseDatabaseUrl = stack.synapseDatabaseUrl!;
  const replicas: Replica[] = [];
  async function stop(): Promise<void> {
    for (const { herald, proxy } of replicas) await Promise.all([herald.kill(), proxy.stop()]);
    await stack.stop();
  }
  try {
    // The policy lets a fault hide accounts from Herald while Synapse, a superuser, still sees them.
    await queryPostgres(
      synapseDatabaseUrl,
      `CREATE ROLE ${SOURCE_ROLE} LOGIN IN ROLE pg_read_all_data;
       ALTER TABLE users ENABLE ROW LEVEL SECURITY;
       CREATE POLICY listed ON users USING (true)`,
    );
    for (let index = 0; index < (database === 'postgres' ? 3 : 1); index++) {
      const herald = index === 0 ? stack.herald : await copyOf(stack.herald);
      const proxy = await startProxy(stack.synapse.url);
      replicas.push({ herald, proxy });
      const source = new URL(`?application_name=replica${index}`, synapseDatabaseUrl);
      source.username = SOURCE_ROLE;
      herald.configure({ homeserver: { url: proxy.url }, accounts: { database_url: source.href } });
    }
    await Promise.all(replicas.map(({ herald }) => herald.start()));
    return { ...stack, ...replicas[0]!, postgres: stack.postgres!, synapseDatabaseUrl, replicas, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

async function copyOf(first: Herald): Promise<Herald> {
  const dir = temporaryFolder('replica').path;
  cpSync(first.dir, dir, { recursive: true });
  return new Herald(await builtCli(), dir, await freePort(), await freePort());
}
