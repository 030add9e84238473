import { createHmac } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Herald } from '../../test/harness/index.ts';

export const FORM_SECRET = 'the-form-secret-of-this-benchmark';
export const REQUESTS = ['GET', 'POST', '/health'] as const;
const PAUSE_MS = 50;

type Request = (typeof REQUESTS)[number];

export interface Waits {
  milliseconds: Record<Request, number[]>;
  /** Requests that got any reply but 200. */
  failures: number;
}

/** Users who open the consent page and agree, and a monitor that asks for /health. */
export class Probe {
  /** How many agreements the page has acknowledged. */
  agreed = 0;
  private visits = 0;

  constructor(
    private readonly herald: Herald,
    private readonly userIds: string[],
  ) {}

  /** Keeps one request of each kind going until `work` ends. Every POST is by a user who has not posted before. */
  async during(work: () => Promise<unknown>): Promise<Waits> {
    const waits: Waits = { milliseconds: { GET: [], POST: [], '/health': [] }, failures: 0 };
    let working = true;
    const repeat = async (request: Request): Promise<void> => {
      while (working) {
        const start = performance.now();
        const ok = await this.send(request);
        waits.milliseconds[request].push(performance.now() - start);
        if (!ok) waits.failures++;
        else if (request === 'POST') this.agreed++;
        await sleep(PAUSE_MS);
      }
    };
    await Promise.all([work().finally(() => (working = false)), ...REQUESTS.map(repeat)]);
    return waits;
  }

  private async send(request: Request): Promise<boolean> {
    const page = `${this.herald.publicUrl}/_matrix/consent`;
    const response = await (request === '/health'
      ? fetch(`${this.herald.internalUrl}/health`)
      : request === 'GET'
        ? fetch(`${page}?${this.nextLink()}`)
        : fetch(page, { method: 'POST', body: new URLSearchParams(`${this.nextLink()}&v=1.0`) }));
    await response.arrayBuffer();
    return response.status === 200;
  }

  private nextLink(): URLSearchParams {
    const u = this.userIds[this.visits++];
    if (u === undefined) throw new Error('The benchmark ran out of users who have not seen the page.');
    return new URLSearchParams({ u, h: createHmac('sha256', FORM_SECRET).update(u).digest('hex') });
  }
}
