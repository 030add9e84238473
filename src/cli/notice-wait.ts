import { setTimeout as sleep } from 'node:timers/promises';
import { HeraldError } from '../runtime/errors.ts';
import type { NoticeReport } from '../core/notices/report-shape.ts';
import type { AdminClient } from './admin-client.ts';
import { describeOutcome } from './notice-lines.ts';
import { openDisplay, progressMeter } from './notice-progress.ts';
import { report } from './output.ts';
import type { WaitOptions } from './send-options.ts';

const MIN_PAUSE_MS = 250;
const HELD_PAUSE_MS = 1000;
// Counting a large notice is work for the database, so it is left idle for most of the time.
const PAUSE_PER_REPLY_TIME = 5;
const MAX_PAUSE_MS = 15_000;
const GIVE_UP_MINUTES = 10;
const INTERRUPTED = 130;

/** Prints a notice with `describe`. With `--wait`, then follows it to the end and prints the outcome. */
export async function reportNotice(
  client: AdminClient,
  notice: NoticeReport,
  options: WaitOptions,
  describe: (notice: NoticeReport) => string[],
): Promise<void> {
  if (!options.wait || !options.json) report(options, notice, describe);
  if (!options.wait) return;
  const outcome = await follow(client, notice);
  report(options, outcome, describeOutcome);
  if (outcome.counts.failed > 0 || outcome.unreachable > 0) process.exitCode = 1;
}

async function follow(client: AdminClient, first: NoticeReport): Promise<NoticeReport> {
  const { id } = first;
  const advice = `Follow it with \`herald notice show ${id} --wait\`, or stop it with \`herald notice cancel ${id}\`.`;
  const display = openDisplay(process.stderr);
  const measure = progressMeter();
  const interrupt = (): void => {
    display.stop();
    process.stderr.write(`Stopped waiting. Notice ${id} carries on.\n${advice}\n`);
    process.exit(INTERRUPTED);
  };
  process.once('SIGINT', interrupt);
  try {
    let notice = first;
    let repliedAt = performance.now();
    let progress = measure(notice, repliedAt);
    for (let replyMs = 0; ;) {
      display.show(progress);
      if (notice.finished) return notice;
      const least = progress.hold ? HELD_PAUSE_MS : MIN_PAUSE_MS;
      await sleep(Math.min(MAX_PAUSE_MS, least + replyMs * PAUSE_PER_REPLY_TIME));
      const askedAt = performance.now();
      try {
        notice = await client.get<NoticeReport>(`/notices/${id}`);
        repliedAt = performance.now();
        replyMs = repliedAt - askedAt;
        progress = measure(notice, repliedAt);
      } catch (error) {
        if (!(error instanceof HeraldError) || (error.status < 500 && error.status !== 429)) throw error;
        if (askedAt - repliedAt > GIVE_UP_MINUTES * 60_000) {
          throw new HeraldError(
            `${error.message}\nGave up after ${GIVE_UP_MINUTES} minutes. Notice ${id} carries on when Herald is back.\n${advice}`,
          );
        }
        progress = { ...progress, hold: 'Herald is not answering' };
      }
    }
  } finally {
    process.off('SIGINT', interrupt);
    display.stop();
  }
}
