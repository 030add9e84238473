import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Result } from '../result.ts';
import { cpuSeconds } from '../usage.ts';
import { moduleEntry, type ChatServer } from './chat-server.ts';

const WARM_UP = 20;
const HITS_PER_MISS = 4;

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

/** What the module's check of a message costs, with the sender in its cache and without. */
export async function timeCallback(server: ChatServer, sends: number): Promise<Result[]> {
  const { synapse, herald } = server.stack;
  await synapse.kill();
  writeFileSync(join(synapse.dir, 'timed.py'), TIMED_MODULE);
  await synapse.start({
    modules: [{ ...moduleEntry(herald, { cache_seconds: 3600 }), module: 'timed.Timed' }],
  });

  async function send(body: string, count: number): Promise<void> {
    for (let sent = 0; sent < count; sent++) await server.send(body);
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
    {
      measure: 'Module, user in its cache',
      result: share(hit),
      target: 'under 2%',
      met: hit < perSend * 0.02,
    },
    { measure: 'Module, asking Herald', result: share(miss) },
  ];
}
