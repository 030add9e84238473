import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import type { Preparation } from '../core/notices/preparation.ts';
import { clientOf } from './context.ts';
import { count } from '../text/count.ts';
import { JSON_FLAG, report, type ReportOptions } from './output.ts';

const PROGRESS_EVERY_MS = 5000;

export function addRoomsPrepare(rooms: Command): void {
  rooms
    .command('prepare')
    .description('make rooms ahead of a large send, so that it goes faster; nobody is invited yet')
    .option('--wait', 'wait until they are made')
    .option('--stop', 'stop making them')
    .option(...JSON_FLAG)
    .action(async (options: ReportOptions & { wait?: boolean; stop?: boolean }, command: Command) => {
      const client = await clientOf(command);
      let preparation = await client.post<Preparation>('/rooms/preparation', { stop: options.stop });
      for (let pause = 250, shownAt = Date.now(); options.wait && preparation.running;) {
        await sleep(pause);
        const asked = Date.now();
        preparation = await client.get<Preparation>('/rooms/preparation');
        // Counting is slow on a large server.
        pause = 250 + 20 * (Date.now() - asked);
        if (asked - shownAt < PROGRESS_EVERY_MS) continue;
        process.stderr.write(`${describe(preparation)}\n`);
        shownAt = asked;
      }
      report(options, preparation, () => [describe(preparation)]);
    });
}

function describe({ running, spare, to_make }: Preparation): string {
  return `${count(spare, 'spare room')} ready; ${running ? `making ${count(to_make)} more` : 'no more are being made'}.`;
}
