import { join } from 'node:path';
import { copyEmbeddedDatabase } from './embedded-template.ts';
import { freePort } from './free-port.ts';
import { createHerald, type Herald, type HeraldOptions } from './herald.ts';
import type { Settings } from './overrides.ts';
import { startPostgres, type Postgres } from './postgres.ts';
import { startSynapse, type Synapse } from './synapse.ts';

export interface StackOptions extends Pick<HeraldOptions, 'serverName' | 'files' | 'executable'> {
  /** Whether Synapse reserves the notices user's id. Default: true. */
  reserved?: boolean;
  /** Default: postgres. */
  synapseDatabase?: 'postgres' | 'sqlite';
  /** Default: postgres. */
  heraldDatabase?: 'postgres' | 'embedded';
  /** Default: synapse_database, or synapse_admin_api when Synapse is on SQLite. */
  source?: 'synapse_database' | 'synapse_admin_api' | 'manual';
  /** Whether PostgreSQL waits for the disk, as in production. Default: false. */
  durable?: boolean;
  herald?: Settings;
  /** A function, for settings that name Herald's address. */
  synapse?: Settings | ((herald: Herald) => Settings);
  /** What Synapse's listener serves besides `client`. */
  resources?: string[];
  /** Default: true. */
  startHerald?: boolean;
}

export interface Stack {
  synapse: Synapse;
  herald: Herald;
  /** Absent when neither side uses it. */
  postgres?: Postgres;
  synapseDatabaseUrl?: string;
  noticesUserId: string;
  stop(): Promise<void>;
}

/** A Synapse and a Herald that know each other. */
export async function startStack(options: StackOptions = {}): Promise<Stack> {
  const { reserved = true, synapseDatabase = 'postgres', heraldDatabase = 'postgres', serverName } = options;
  const source = options.source ?? (synapseDatabase === 'sqlite' ? 'synapse_admin_api' : 'synapse_database');
  const port = await freePort();
  const herald = await createHerald({
    serverName,
    homeserverUrl: `http://127.0.0.1:${port}`,
    files: options.files,
    executable: options.executable,
  });
  const postgres = [synapseDatabase, heraldDatabase].includes('postgres')
    ? await startPostgres({ durable: options.durable })
    : undefined;
  let synapse: Synapse | undefined;
  const stop = async (): Promise<void> => {
    await herald.stop();
    await synapse?.kill();
    await postgres?.stop();
  };
  try {
    const synapseDatabaseUrl = synapseDatabase === 'postgres' ? await postgres?.createDatabase() : undefined;
    synapse = await startSynapse({
      serverName,
      port,
      databaseUrl: synapseDatabaseUrl,
      registrations: [herald.registrationPath, herald.tagRegistrationPath],
      reserveNoticesUser: reserved,
      resources: options.resources,
      config: typeof options.synapse === 'function' ? options.synapse(herald) : options.synapse,
    });
    herald.configure({
      database: heraldDatabase === 'postgres' ? await postgres?.createDatabase() : 'data',
      homeserver: { admin_token: source === 'synapse_admin_api' ? synapse.admin.token : null },
      accounts: {
        source,
        database_url: source === 'synapse_database' ? synapseDatabaseUrl : null,
        poll_interval: '200ms',
      },
    });
    herald.configure(options.herald ?? {});
    // An installed Herald must show that it can make its own, and outside a test run nothing would be saved.
    if (heraldDatabase === 'embedded' && !options.executable && process.env.HERALD_TEST_RUN)
      await copyEmbeddedDatabase(join(herald.dir, 'data'));
    if (options.startHerald ?? true) await herald.start();
    return {
      synapse,
      herald,
      postgres,
      synapseDatabaseUrl,
      noticesUserId: `@notices:${synapse.serverName}`,
      stop,
    };
  } catch (error) {
    await stop();
    throw error;
  }
}
