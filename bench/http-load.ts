import { Pool, type Dispatcher } from 'undici';
import { secondsFor } from './result.ts';

export interface Call extends Pick<Dispatcher.DispatchOptions, 'method' | 'path' | 'headers' | 'body'> {
  /** Text that the answer must hold. */
  expected: string;
}

/** Makes every call over kept-alive connections. Fails unless each is answered 200 with its expected text. */
export async function requestsPerSecond(origin: string, calls: Call[], connections: number): Promise<number> {
  const pool = new Pool(origin, { connections });
  const remaining = calls.values();
  const client = async (): Promise<void> => {
    for (const call of remaining) await make(pool, call);
  };
  try {
    return calls.length / (await secondsFor(() => Promise.all(Array.from({ length: connections }, client))));
  } finally {
    await pool.destroy();
  }
}

// `dispatch` makes no stream for each answer, which leaves more of the CPU to the server.
function make(pool: Pool, { expected, ...request }: Call): Promise<void> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let status = 0;
    pool.dispatch(request, {
      onRequestStart: () => undefined,
      onResponseStart: (_controller, code) => void (status = code),
      onResponseData: (_controller, chunk) => void chunks.push(chunk),
      onResponseError: (_controller, error) => reject(error),
      onResponseEnd(): void {
        if (status === 200 && Buffer.concat(chunks).includes(expected)) resolve();
        else
          reject(
            new Error(
              `A ${request.method} was not answered 200 with "${expected}". Its status was ${status}.`,
            ),
          );
      },
    });
  });
}
