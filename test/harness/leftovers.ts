import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import type { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export type Leftover = { pid: number; signal: NodeJS.Signals } | { path: string };

const leftovers = new Set<Leftover>();
let reaper: Socket | undefined;

/** Has a process ended, or a folder removed, when this process ends. Returns a function that cancels that. */
export function reapAtExit(leftover: Leftover): () => void {
  leftovers.add(leftover);
  tellReaper();
  return () => {
    leftovers.delete(leftover);
    tellReaper();
  };
}

export function temporaryFolder(name: string): { path: string; remove(): void } {
  const path = mkdtempSync(join(tmpdir(), `herald-${name}-`));
  const cancel = reapAtExit({ path });
  return {
    path,
    remove() {
      rmSync(path, { recursive: true, force: true, maxRetries: 3 });
      cancel();
    },
  };
}

function tellReaper(): void {
  if (!reaper) {
    // Detached, so that Ctrl-C does not reach it.
    const child = spawn(process.execPath, [fileURLToPath(new URL('./reaper.js', import.meta.url))], {
      detached: true,
      stdio: ['pipe', 'ignore', 'ignore'],
    });
    child.unref();
    reaper = (child.stdin as Socket).unref();
  }
  reaper.write(`${JSON.stringify([...leftovers])}\n`);
}
