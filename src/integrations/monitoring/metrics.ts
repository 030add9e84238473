import { collectDefaultMetrics, Counter, Gauge, Registry } from 'prom-client';
import type { Sql } from '../../db/database.ts';
import type { Outcome } from '../../core/delivery/index.ts';
import { readCounts, type Counts } from './counts.ts';
import type { Health } from './health.ts';

// Counting reads whole tables, so a result is kept for this many times as long as it took.
const KEEP_FACTOR = 200;
const FREE_MS = 100;

/** A reason can quote users and rooms, and a label needs few values. */
function reasonLabel(reason: string): string {
  const [, status, errcode] = /^the homeserver answered (\d+) (M_[A-Z_]+)?/.exec(reason) ?? [];
  if (status) return errcode ?? `http_${status}`;
  return reason.startsWith('the homeserver did not answer') ? 'no_answer' : 'other';
}

export class Metrics {
  readonly registry = new Registry();
  private readonly outcomes = this.counter(
    'herald_delivery_outcomes_total',
    'Tries at deliveries, by result',
    'state',
  );
  private readonly failures = this.counter(
    'herald_delivery_failures_total',
    'Deliveries that were given up, by reason',
    'reason',
  );
  private readonly transactions = this.counter(
    'herald_transactions_total',
    'Transactions from the homeserver',
  );
  private readonly up = this.gauge('herald_up', 'Whether a part that Herald depends on works', 'part');
  private readonly deliveries = this.gauge('herald_deliveries', 'Deliveries, by state', 'state');
  private readonly accounts = this.gauge('herald_accounts', 'Accounts', 'count');
  private readonly rooms = this.gauge('herald_rooms', 'Notice rooms', 'count');
  private readonly consent = this.gauge(
    'herald_consent_accounts',
    'Accounts, by policy',
    'policy',
    'standing',
  );
  private countedUntil = 0;

  constructor(private readonly db: Sql) {
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 500 });
  }

  countOutcome({ state, reason = '' }: Outcome): void {
    this.outcomes.inc({ state });
    if (state === 'failed') this.failures.inc({ reason: reasonLabel(reason) });
  }

  countTransaction(): void {
    this.transactions.inc();
  }

  async render(health: Health): Promise<string> {
    for (const [part, state] of Object.entries(health.parts)) this.up.set({ part }, Number(state === 'ok'));
    const start = performance.now();
    if (health.parts.database === 'ok' && start >= this.countedUntil) {
      this.show(await readCounts(this.db));
      const took = performance.now() - start;
      this.countedUntil = start + Math.max(0, took - FREE_MS) * KEEP_FACTOR;
    }
    return this.registry.metrics();
  }

  private show({ deliveries, accounts, rooms, policies }: Counts): void {
    for (const [state, value] of Object.entries(deliveries)) this.deliveries.set({ state }, value);
    for (const [count, value] of Object.entries(accounts)) this.accounts.set({ count }, value);
    for (const [count, value] of Object.entries(rooms)) this.rooms.set({ count }, value);
    for (const { policy_id: policy, accepted, behind } of policies) {
      this.consent.set({ policy, standing: 'accepted' }, accepted);
      this.consent.set({ policy, standing: 'behind' }, behind);
    }
  }

  private counter(name: string, help: string, ...labelNames: string[]): Counter {
    return new Counter({ name, help, labelNames, registers: [this.registry] });
  }

  private gauge(name: string, help: string, ...labelNames: string[]): Gauge {
    return new Gauge({ name, help, labelNames, registers: [this.registry] });
  }
}
