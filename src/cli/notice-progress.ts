import { Presets, SingleBar } from 'cli-progress';
import type { NoticeReport } from '../core/notices/report-shape.ts';
import { roughly } from '../text/roughly.ts';
import { describeTime } from '../text/time.ts';
import { count } from '../text/count.ts';

// First notices are far slower than later ones, so the rate follows the recent past.
const RATE_WINDOW_MS = 30_000;
const LINE_EVERY_MS = 10_000;

export interface Progress {
  done: number;
  total: number;
  /** What holds the notice up, if anything does. */
  hold?: string;
  text: string;
}

export interface Display {
  show(progress: Progress): void;
  stop(): void;
}

/** Turns successive reports on one notice into counts, a rate and the time left. */
export function progressMeter(): (notice: NoticeReport, now: number) => Progress {
  let samples: { at: number; done: number }[] = [];
  return (notice, now) => {
    const { recipients: total, counts, queueing } = notice;
    // Those who are being tried again just now are still to come.
    const unreachable = Math.min(notice.unreachable, counts.held);
    const done = counts.sent + counts.skipped + counts.failed + unreachable;
    const hold = holdOf(notice);
    if (hold || done < (samples.at(-1)?.done ?? 0)) samples = [];
    if (!hold) samples.push({ at: now, done });
    while (samples.length > 2 && now - (samples[1]?.at ?? now) >= RATE_WINDOW_MS) samples.shift();
    const [first] = samples;
    const rate = first && now > first.at ? ((done - first.done) * 1000) / (now - first.at) : 0;
    const parts = [
      `${count(done)} of ${count(total)}${queueing ? ' so far' : ''}`,
      counts.failed > 0 && `${count(counts.failed)} failed`,
      unreachable > 0 && `${count(unreachable)} unreachable`,
      rate > 0 && `${rate.toFixed(1)}/s`,
      rate > 0 && !queueing && counts.queued > 0 && `${roughly(counts.queued / rate)} left`,
    ];
    return { done, total, hold, text: parts.filter(Boolean).join(', ') };
  };
}

function holdOf({ state, starts_at }: NoticeReport): string | undefined {
  if (state === 'scheduled') return `starts ${describeTime(new Date(starts_at))}`;
  return state === 'paused' ? 'paused' : undefined;
}

/** A bar on a terminal, and a line now and then anywhere else. */
export function openDisplay(stream: NodeJS.WriteStream): Display {
  if (!stream.isTTY) return linesOn(stream);
  const bar = new SingleBar(
    // With `linewrap`, the library cuts long lines itself and leaves the terminal's modes alone.
    { stream, format: '{bar} {percentage}% {label}', barsize: 20, emptyOnZero: true, linewrap: true },
    Presets.shades_classic,
  );
  return {
    show(progress) {
      const payload = { label: labelOf(progress) };
      if (!bar.isActive) return bar.start(progress.total, progress.done, payload);
      bar.setTotal(progress.total);
      bar.update(progress.done, payload);
    },
    stop: () => bar.stop(),
  };
}

function linesOn(stream: NodeJS.WriteStream): Display {
  let last: (Progress & { at: number }) | undefined;
  return {
    show(progress) {
      const at = performance.now();
      const due = last && progress.done !== last.done && at - last.at >= LINE_EVERY_MS;
      if (last && last.hold === progress.hold && !due) return;
      last = { ...progress, at };
      stream.write(`${labelOf(progress)}\n`);
    },
    stop() {},
  };
}

function labelOf({ text, hold }: Progress): string {
  return hold ? `${text}, ${hold}` : text;
}
