import { readFileSync } from 'node:fs';

const TICKS_PER_SECOND = 100;

/** The most that the process has had resident since it started, in millions of bytes. */
export function peakMegabytes(pid: number): number {
  return (Number(/^VmHWM:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) * 1024) / 1e6;
}

/** User and system time of all its threads, or undefined if the process has ended. */
export function cpuSeconds(pid: number): number | undefined {
  try {
    const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1)!.split(' ');
    return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
  } catch {
    return undefined;
  }
}
