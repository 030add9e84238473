import type { Awaitable } from '../../../../config/providers/types.d.ts';

/** Calls a provider's code, and stops waiting for it after `ms`. */
export async function within<Result>(
  ms: number,
  hook: (signal: AbortSignal) => Awaitable<Result>,
): Promise<Result> {
  const controller = new AbortController();
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_resolve, reject) => {
    timer = setTimeout(() => {
      reject(new Error(`it did not answer within ${ms} ms (signin.provider_timeout)`));
      controller.abort();
    }, ms);
  });
  try {
    return await Promise.race([hook(controller.signal), late]);
  } finally {
    clearTimeout(timer);
  }
}
