import { createHmac, randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { stringify } from 'yaml';
import { synapsePython } from '../../scripts/install-synapse.js';
import { freePort } from './free-port.ts';
import { temporaryFolder } from './leftovers.ts';
import { withOverrides, type Settings } from './overrides.ts';
import { requestJson, successOf } from './request.ts';
import { startServer, type Server } from './subprocess.ts';
import { prepareSynapseConfig } from './synapse-config.ts';
import { TestUser } from './test-user.ts';

export const SERVER_NAME = 'test.local';

const MODULE_FOLDER = fileURLToPath(new URL('../../synapse-module', import.meta.url));

export interface SynapseOptions {
  serverName?: string;
  /** SQLite if left out. */
  databaseUrl?: string;
  /** Paths of appservice registration files. */
  registrations?: string[];
  /** Makes `notices` Synapse's own server notices user. */
  reserveNoticesUser?: boolean;
  /** What the listener serves besides `client`. */
  resources?: string[];
  config?: Settings;
  port?: number;
}

export interface UserOptions {
  admin?: boolean;
  userType?: string;
  displayName?: string;
  email?: string;
}

interface Login {
  user_id: string;
  access_token: string;
}

export async function startSynapse(options: SynapseOptions = {}): Promise<Synapse> {
  const synapse = new Synapse(options, options.port ?? (await freePort()));
  await synapse.start(options.config);
  synapse.admin = await synapse.createUser('admin', { admin: true });
  return synapse;
}

export class Synapse {
  readonly url: string;
  readonly serverName: string;
  /** Kept until the run ends, so that a stopped server can start again. */
  readonly dir = temporaryFolder('synapse').path;
  readonly configPath = join(this.dir, 'homeserver.yaml');
  admin!: TestUser;
  private readonly logPath = join(this.dir, 'synapse.log');
  private config: Settings;
  private server?: Server;

  constructor(options: SynapseOptions, port: number) {
    this.url = `http://127.0.0.1:${port}`;
    this.serverName = options.serverName ?? SERVER_NAME;
    this.config = withOverrides(
      prepareSynapseConfig(this.dir, port, options.databaseUrl, options.resources),
      {
        server_name: this.serverName,
        app_service_config_files: options.registrations,
        server_notices: options.reserveNoticesUser ? { system_mxid_localpart: 'notices' } : undefined,
      },
    );
  }

  get pid(): number | undefined {
    return this.server?.pid;
  }

  /** Overrides stay in force for later starts. */
  async start(overrides?: Settings): Promise<void> {
    if (this.server?.running) throw new Error('Synapse is already running. Stop it first.');
    this.config = withOverrides(this.config, overrides);
    writeFileSync(this.configPath, stringify(this.config, { version: '1.1', aliasDuplicateObjects: false }));
    this.server = await startServer(
      synapsePython(),
      ['-m', 'synapse.app.homeserver', '-c', this.configPath],
      {
        name: 'Synapse',
        cwd: this.dir,
        env: { ...process.env, PYTHONPATH: MODULE_FOLDER },
        logPath: this.logPath,
        ready: () => successOf(requestJson('GET', `${this.url}/_matrix/client/versions`)),
      },
    );
  }

  async stop(): Promise<void> {
    await this.server?.end('SIGTERM');
  }

  async kill(): Promise<void> {
    await this.server?.end('SIGKILL');
  }

  logs(): string {
    return readFileSync(this.logPath, 'utf8');
  }

  async createUser(localpart: string, options: UserOptions = {}): Promise<TestUser> {
    const { admin = false, userType, displayName, email } = options;
    const url = `${this.url}/_synapse/admin/v1/register`;
    const password = randomUUID().slice(0, 13);
    const { nonce } = await successOf(requestJson<{ nonce: string }>('GET', url));
    const signed = [
      nonce,
      localpart,
      password,
      admin ? 'admin' : 'notadmin',
      ...(userType ? [userType] : []),
    ];
    const mac = createHmac('sha1', String(this.config.registration_shared_secret))
      .update(signed.join('\0'))
      .digest('hex');
    const account = { username: localpart, password, admin, user_type: userType, displayname: displayName };
    const login = await successOf(requestJson<Login>('POST', url, { ...account, nonce, mac }));
    if (email) {
      const path = `/_synapse/admin/v2/users/${encodeURIComponent(login.user_id)}`;
      await successOf(this.admin.request('PUT', path, { threepids: [{ medium: 'email', address: email }] }));
    }
    return new TestUser(this.url, login.user_id, login.access_token, password);
  }

  async createGuest(): Promise<TestUser> {
    const url = `${this.url}/_matrix/client/v3/register?kind=guest`;
    const login = await successOf(requestJson<Login>('POST', url, {}));
    return new TestUser(this.url, login.user_id, login.access_token);
  }
}
