import { postAgreement, requestJson, successOf, waitFor } from '../harness/index.ts';
import type { Herald, TestUser } from '../harness/index.ts';
import { ASKING, type Deployment } from './deployment.ts';
import type { Random } from './random.ts';

export const NEW_USERS = 3;
export const PATIENCE = { timeout: 90_000 };

export interface Status {
  accounts: { total: number; deactivated: number };
  deliveries: Record<string, number>;
  queueing: number;
  setbacks: { state: string; reason: string }[];
  source: { swept_at: string | null };
}

export interface World extends Deployment {
  random: Random;
  work: Workload;
  /** Adds to the round's line in the report. */
  note(text: string): void;
  takeoverSeconds: number[];
  /** Each may leave half-made the rooms that Synapse was making. */
  homeserverCrashes: number;
}

export type Fault = (world: World) => Promise<void>;

export function statusOf(herald: Herald): Promise<Status> {
  return successOf(herald.api<Status>('GET', '/status'));
}

/** Makes work as admins and users would, and remembers what Herald has promised. */
export class Workload {
  readonly users: TestUser[] = [];
  /** The bodies that each user's room must hold, in order. */
  readonly promised = new Map<string, string[]>();
  /** Those to whom the page answered 200. */
  readonly agreed = new Set<string>();
  /** How many deliveries were made to fail. */
  doomed = 0;
  private readonly links = new Map<string, string>();
  private notices = 0;

  constructor(private readonly deployment: Deployment) {
    this.admit(deployment.synapse.admin);
  }

  /** First contact with new users, and two broadcasts, so that everyone has an order to keep. */
  async start(): Promise<void> {
    for (let count = 0; count < NEW_USERS; count++) {
      const user = await this.register();
      // Makes Herald read the account now, so that the broadcast's audience is certain.
      await waitFor(() =>
        successOf(this.deployment.herald.api('GET', `/accounts/${user.localpart}/consent`)),
      );
    }
    await this.announce();
    await this.announce();
  }

  async register(): Promise<TestUser> {
    return this.admit(await this.deployment.synapse.createUser(`user${this.users.length}`));
  }

  /** To everyone, unless users are named. */
  async announce(users?: TestUser[], through: Herald = this.deployment.herald): Promise<void> {
    const body = this.promise(users ?? this.users, 'Notice');
    const audience = users ? { users: users.map(({ id }) => id) } : { all: true };
    await successOf(through.api('POST', '/notices', { body, ...audience }));
  }

  /** `send_server_notice`, whose event has no marker. Repeats the request until it is answered with an event. */
  async sendVerbatim(user: TestUser): Promise<void> {
    const { internalUrl, apiToken } = this.deployment.herald;
    const body = this.promise([user], 'Verbatim');
    const url = `${internalUrl}/_synapse/admin/v1/send_server_notice/${this.notices}`;
    const request = { user_id: user.id, content: { msgtype: 'm.text', body } };
    await waitFor(() => successOf(requestJson('PUT', url, request, apiToken)), PATIENCE);
  }

  /** Has a few users agree at once, and crashes something the moment that the first is told it is recorded. */
  async agreeThen(crash: () => Promise<unknown>): Promise<void> {
    const posts = [...this.links]
      .filter(([userId]) => !this.agreed.has(userId))
      .slice(0, NEW_USERS)
      .map(async ([userId, link]) => {
        const { status } = await postAgreement(link, '1.0');
        if (status !== 200) throw new Error(`The consent page answered ${status}.`);
        this.agreed.add(userId);
      });
    await Promise.any(posts);
    await crash();
    await Promise.allSettled(posts);
  }

  /** Waits until Herald knows every account and has nothing left to send. */
  async finish(through: Herald = this.deployment.herald): Promise<void> {
    await waitFor(async () => {
      const { accounts, deliveries, queueing, setbacks } = await statusOf(through);
      const open = ['queued', 'sending', 'waiting', 'held'].some((state) => deliveries[state]);
      if (open || queueing > 0 || accounts.total < this.users.length)
        throw new Error(`Work is left: ${JSON.stringify({ accounts, deliveries, queueing, setbacks })}`);
    }, PATIENCE);
  }

  /** Only after `finish`: someone who agreed before being asked would rightly not be asked. */
  async handOutLinks(): Promise<void> {
    for (const { id, localpart } of this.users.filter(({ id }) => !this.links.has(id))) {
      const reply = await successOf(this.deployment.herald.api('GET', `/accounts/${localpart}/consent-link`));
      this.links.set(id, String(reply.consent_uri));
    }
  }

  private admit(user: TestUser): TestUser {
    this.users.push(user);
    this.promised.set(user.id, [ASKING]);
    return user;
  }

  private promise(users: TestUser[], kind: string): string {
    const body = `${kind} ${++this.notices}`;
    for (const { id } of users) this.promised.get(id)!.push(body);
    return body;
  }
}
