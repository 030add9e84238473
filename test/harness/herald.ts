import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parse, parseDocument, Scalar, stringify } from 'yaml';
import { PLAIN_WASM } from '../../scripts/test-flags.js';
import { builtCli } from './built-cli.ts';
import { freePort } from './free-port.ts';
import { temporaryFolder } from './leftovers.ts';
import { withOverrides, type Settings } from './overrides.ts';
import { requestJson, successOf, type Answer } from './request.ts';
import { outputOf, runCommand, startServer, type CommandResult, type Server } from './subprocess.ts';
import { SERVER_NAME } from './synapse.ts';

const NODE_FLAGS = process.env.HERALD_TEST_RUN ? PLAIN_WASM : [];

// Herald does not publish the example that `init` writes.
const OWN_POLICY = `# Privacy Policy

## What we keep

We keep your account and your messages until you delete them, and connection logs for 30 days.

## Questions

Write to the administrators, who reply within a week.
`;

export interface HeraldOptions {
  serverName?: string;
  /** A loopback port with nothing on it if left out. */
  homeserverUrl?: string;
  config?: Settings;
  /** Contents by path, relative to the config file. */
  files?: Record<string, string | Uint8Array>;
  /** An installed `herald` to run instead of this checkout's. */
  executable?: string;
}

export interface StartOptions {
  /** With false, any answer from /health will do: it is 503 while the homeserver is down. */
  healthy?: boolean;
}

/** Runs `herald init` in a temporary folder, writes a policy and moves the listeners to free ports. Does not start it. */
export async function createHerald(options: HeraldOptions = {}): Promise<Herald> {
  const main = options.executable ?? (await builtCli());
  const dir = temporaryFolder('service').path;
  const homeserverUrl = options.homeserverUrl ?? `http://127.0.0.1:${await freePort()}`;
  const flags = ['--server-name', options.serverName ?? SERVER_NAME, '--homeserver-url', homeserverUrl];
  await outputOf(process.execPath, [main, 'init', ...flags, '--dir', dir], { cwd: dir });
  const herald = new Herald(main, dir, await freePort(), await freePort());
  herald.configure(options.config ?? {});
  herald.writeFile('policies/en/1.0.md', OWN_POLICY);
  for (const [path, content] of Object.entries(options.files ?? {})) herald.writeFile(path, content);
  return herald;
}

/** The real command, as a subprocess. Its folder is kept until the run ends. */
export class Herald {
  readonly configPath: string;
  readonly registrationPath: string;
  readonly tagRegistrationPath: string;
  readonly publicUrl: string;
  readonly internalUrl: string;
  readonly hsToken: string;
  readonly asToken: string;
  private readonly logPath: string;
  private server?: Server;

  constructor(
    private readonly main: string,
    readonly dir: string,
    publicPort: number,
    internalPort: number,
  ) {
    this.configPath = join(dir, 'config.yaml');
    this.registrationPath = join(dir, 'registration.yaml');
    this.tagRegistrationPath = join(dir, 'registration-tags.yaml');
    this.logPath = join(dir, 'herald.log');
    this.publicUrl = `http://127.0.0.1:${publicPort}`;
    this.internalUrl = `http://127.0.0.1:${internalPort}`;

    const registration = parse(readFileSync(this.registrationPath, 'utf8'));
    writeFileSync(this.registrationPath, stringify({ ...registration, url: this.internalUrl }));
    this.hsToken = registration.hs_token;
    this.asToken = registration.as_token;
    this.configure({
      public_baseurl: `${this.publicUrl}/`,
      listeners: {
        public: { host: '127.0.0.1', port: publicPort, requests_per_minute: 0 },
        internal: { host: '127.0.0.1', port: internalPort },
      },
    });
  }

  get pid(): number | undefined {
    return this.server?.pid;
  }

  /** What config.yaml holds now. */
  get config(): Settings {
    const document = parseDocument(readFileSync(this.configPath, 'utf8'));
    // An unquoted 1.0 would otherwise be written back as 1.
    const version = document.getIn(['user_consent', 'version'], true);
    if (version instanceof Scalar) version.value = version.source;
    return document.toJS();
  }

  /** The first admin token in the config. */
  get apiToken(): string | undefined {
    const tokens = this.config.api_tokens as { role: string; token: string }[] | undefined;
    return tokens?.find(({ role }) => role === 'admin')?.token;
  }

  /** Merges into config.yaml; null deletes a key. */
  configure(overrides: Settings): void {
    writeFileSync(this.configPath, stringify(withOverrides(this.config, overrides)));
  }

  /** Returns the file's full path. */
  writeFile(relative: string, content: string | Uint8Array): string {
    const path = join(this.dir, relative);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content);
    return path;
  }

  async start({ healthy = true }: StartOptions = {}): Promise<void> {
    if (this.server?.running) throw new Error('Herald is already running. Stop it first.');
    const health = (): Promise<Answer> => requestJson('GET', `${this.internalUrl}/health`);
    this.server = await startServer(
      process.execPath,
      [...NODE_FLAGS, this.main, 'serve', '-c', this.configPath],
      {
        name: 'Herald',
        cwd: this.dir,
        logPath: this.logPath,
        ready: () => (healthy ? successOf(health()) : health()),
      },
    );
  }

  /** Sends SIGTERM and returns the exit code. */
  async stop(): Promise<number | null> {
    return (await this.server?.end('SIGTERM')) ?? null;
  }

  async kill(): Promise<void> {
    await this.server?.end('SIGKILL');
  }

  signal(signal: NodeJS.Signals): void {
    if (!this.server?.running) throw new Error(`Herald is not running, so it cannot be sent ${signal}.`);
    this.server.signal(signal);
  }

  /** Runs a command in Herald's folder, where it finds config.yaml by default. */
  cli(...args: string[]): Promise<CommandResult> {
    return runCommand(process.execPath, [...NODE_FLAGS, this.main, ...args], { cwd: this.dir });
  }

  async json<Result = Record<string, unknown>>(...args: string[]): Promise<Result> {
    return JSON.parse(
      await outputOf(process.execPath, [...NODE_FLAGS, this.main, ...args, '--json'], { cwd: this.dir }),
    );
  }

  /** Calls the admin API. A null token sends none. */
  api<Body = Record<string, unknown>>(
    method: string,
    path: string,
    body?: unknown,
    token: string | null | undefined = this.apiToken,
  ): Promise<Answer<Body>> {
    return requestJson<Body>(method, `${this.internalUrl}/_herald/admin/v1${path}`, body, token);
  }

  /** All that `herald serve` has printed, over every start. */
  logs(): string {
    return existsSync(this.logPath) ? readFileSync(this.logPath, 'utf8') : '';
  }
}
