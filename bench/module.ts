import { randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { acceptThroughPage, readInbox, startStack, successOf, linkIn } from '../test/harness/index.ts';
import { moduleSettings } from '../test/harness/synapse-module.ts';
import type { Section } from './result.ts';
import { cpuSeconds } from './usage.ts';

const TOKEN = randomUUID();
const WARM_UP = 20;
const HITS_PER_MISS = 5;

// Wall time cannot show 2%, so this times the reactor thread's CPU round Synapse's own call of the callback.
// A miss waits for Herald, so its figure includes whatever else that thread does meanwhile.
const TIMED_MODULE = `
from time import thread_time
from herald_synapse import HeraldModule

class Timed(HeraldModule):
    def __init__(self, config, api):
        super().__init__(config, api)
        checker = api._hs.get_module_api_callbacks().spam_checker
        check = checker.check_event_for_spam
        times = open("times", "w", buffering=1)

        async def timed(event):
            kind = event.content.get("body")
            if kind == "miss":
                self._verdicts._allowed_until.clear()
            start = thread_time()
            result = await check(event)
            print(kind, thread_time() - start, file=times)
            return result

        checker.check_event_for_spam = timed
`;

/** What the Synapse module adds to the CPU that Synapse spends on a send. */
export const measure: Section = async ({ quick }) => {
  const sends = quick ? 100 : 500;
  const stack = await startStack({ herald: { synapse_module: { token: TOKEN } } });
  const { synapse, herald } = stack;
  try {
    const user = await synapse.createUser('sender');
    await acceptThroughPage(linkIn((await readInbox(user)).bodies[0]));
    const { room_id } = await successOf(user.request<{ room_id: string }>('POST', '/createRoom', {}));
    await synapse.kill();
    writeFileSync(join(synapse.dir, 'timed.py'), TIMED_MODULE);
    const [entry] = moduleSettings(herald, TOKEN, { cache_seconds: 3600 }).modules as object[];
    await synapse.start({ modules: [{ ...entry, module: 'timed.Timed' }] });

    async function send(body: string, count: number): Promise<void> {
      for (let sent = 0; sent < count; sent++) {
        const path = `/rooms/${room_id}/send/m.room.message/${randomUUID()}`;
        await successOf(user.request('PUT', path, { msgtype: 'm.text', body }));
      }
    }
    await send('warm-up', WARM_UP);
    const before = cpuSeconds(synapse.pid!)!;
    await send('hit', sends);
    const withModule = (cpuSeconds(synapse.pid!)! - before) / sends;
    await send('miss', sends / HITS_PER_MISS);

    const lines = readFileSync(join(synapse.dir, 'times'), 'utf8').split('\n');
    const mean = (kind: string): number => {
      const times = lines.filter((line) => line.startsWith(kind)).map((line) => Number(line.split(' ')[1]));
      return times.reduce((sum, time) => sum + time, 0) / times.length;
    };
    const [hit, miss] = [mean('hit'), mean('miss')];
    const perSend = withModule - hit;
    const share = (time: number): string =>
      `${(time * 1000).toFixed(3)} ms, ${((time / perSend) * 100).toFixed(2)}%`;
    return [
      { measure: "Synapse's CPU per send, less the module", result: `${(perSend * 1000).toFixed(1)} ms` },
      {
        measure: 'Module, user in its cache',
        result: share(hit),
        target: 'under 2%',
        met: hit < perSend * 0.02,
      },
      { measure: 'Module, asking Herald', result: share(miss) },
    ];
  } finally {
    await stack.stop();
  }
};
