// Outlives the harness by a moment. Its input closes however the harness ends, SIGKILL included; it then
// ends the processes and removes the folders on the last list it was sent.
import { rmSync } from 'node:fs';
import { createInterface } from 'node:readline';

/** @type {import('./leftovers.ts').Leftover[]} */
let leftovers = [];
for await (const line of createInterface({ input: process.stdin })) leftovers = JSON.parse(line);

for (const leftover of leftovers) {
  try {
    if ('pid' in leftover) process.kill(leftover.pid, leftover.signal);
  } catch {
    // It has ended by itself.
  }
}
for (const leftover of leftovers) {
  if ('path' in leftover) rmSync(leftover.path, { recursive: true, force: true, maxRetries: 10 });
}
