import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { reapAtExit } from './leftovers.ts';
import { waitFor } from './wait-for.ts';

export interface CommandResult {
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface Server {
  readonly pid: number;
  readonly running: boolean;
  signal(signal: NodeJS.Signals): void;
  /** Returns the exit code, or null after a signal ended it. Falls back on SIGKILL after 45 seconds. */
  end(signal: NodeJS.Signals): Promise<number | null>;
}

export interface ServerOptions extends SpawnOptions {
  name: string;
  logPath: string;
  /** Throws or returns false until the server is up. */
  ready(): Promise<unknown>;
  /** What ends it at once without leaking anything. */
  abortSignal?: NodeJS.Signals;
}

/** Runs a command to its end, whatever its exit code. */
export async function runCommand(
  command: string,
  args: string[],
  options: SpawnOptions = {},
): Promise<CommandResult> {
  const child = await launch(command, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
  const result: CommandResult = { code: null, stdout: '', stderr: '' };
  child.stdout?.setEncoding('utf8').on('data', (text: string) => (result.stdout += text));
  child.stderr?.setEncoding('utf8').on('data', (text: string) => (result.stderr += text));
  [result.code] = await once(child, 'close');
  return result;
}

/** Runs a command that has to succeed, and returns its standard output. */
export async function outputOf(command: string, args: string[], options?: SpawnOptions): Promise<string> {
  const { code, stdout, stderr } = await runCommand(command, args, options);
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} exited with ${code}:\n${stderr}${stdout}`);
  return stdout;
}

export async function startServer(command: string, args: string[], options: ServerOptions): Promise<Server> {
  const { name, logPath, ready, abortSignal = 'SIGKILL', ...spawnOptions } = options;
  const log = openSync(logPath, 'a');
  const child = await launch(
    command,
    args,
    { ...spawnOptions, detached: true, stdio: ['ignore', log, log] },
    abortSignal,
  ).finally(() => closeSync(log));
  // A server that a failed test left running must not keep the run alive; the reaper ends it.
  child.unref();
  const exited = new Promise<number | null>((resolve) => child.on('exit', resolve));
  const server: Server = {
    pid: child.pid as number,
    get running() {
      return child.exitCode === null && child.signalCode === null;
    },
    signal: (signal) => void child.kill(signal),
    end(signal) {
      child.kill(signal);
      const timer = setTimeout(() => child.kill('SIGKILL'), 45_000);
      return exited.finally(() => clearTimeout(timer));
    },
  };
  try {
    await waitFor(() => !server.running || ready(), { timeout: 90_000 });
    if (!server.running) throw new Error(`it exited with ${child.exitCode ?? child.signalCode}`);
    return server;
  } catch (cause) {
    await server.end(abortSignal);
    const tail = readFileSync(logPath, 'utf8').slice(-4000);
    throw new Error(`${name} did not start (${cause}). Its log ends:\n${tail}`, { cause });
  }
}

async function launch(
  command: string,
  args: string[],
  options: SpawnOptions,
  signal: NodeJS.Signals = 'SIGKILL',
): Promise<ChildProcess> {
  // Under jest, process.env is a copy that spawn would not see by itself.
  const child = spawn(command, args, { env: process.env, ...options });
  if (child.pid !== undefined) child.on('exit', reapAtExit({ pid: child.pid, signal }));
  await once(child, 'spawn');
  return child;
}
