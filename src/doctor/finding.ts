import { messageOf } from '../runtime/errors.ts';

/** How long the running service gets to reply. */
export const REPLY_WITHIN_MS = 10_000;

export interface Verdict {
  level: 'ok' | 'warning' | 'failure';
  message: string;
  fix?: string;
}

export interface Finding extends Verdict {
  check: string;
}

export const ok = (message: string): Verdict => ({ level: 'ok', message });
export const warning = (message: string, fix: string): Verdict => ({ level: 'warning', message, fix });
export const failure = (message: string, fix?: string): Verdict => ({ level: 'failure', message, fix });

/** Runs one check. If it throws, that is its failure, with `fix` as the advice. */
export async function check(
  name: string,
  run: () => Promise<Verdict> | Verdict,
  fix?: string,
): Promise<Finding> {
  try {
    return { check: name, ...(await run()) };
  } catch (error) {
    return { check: name, ...failure(messageOf(error), fix) };
  }
}
