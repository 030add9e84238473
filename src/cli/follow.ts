import { setTimeout as sleep } from 'node:timers/promises';
import type { AdminClient } from './admin-client.ts';

const POLL_MS = 250;
const PROGRESS_EVERY_MS = 5000;

/** Polls the work at `path` for as long as `progress` returns a line to show, and returns its last state. */
export async function follow<State>(
  client: AdminClient,
  path: string,
  first: State,
  progress: (state: State) => string | undefined,
): Promise<State> {
  let state = first;
  for (let pause = POLL_MS, shownAt = Date.now(); progress(state);) {
    if (Date.now() - shownAt >= PROGRESS_EVERY_MS) {
      process.stderr.write(`${progress(state)}\n`);
      shownAt = Date.now();
    }
    await sleep(pause);
    const asked = Date.now();
    state = (await client.get(path)) as State;
    // Counting is slow on a large server.
    pause = POLL_MS + 20 * (Date.now() - asked);
  }
  return state;
}
