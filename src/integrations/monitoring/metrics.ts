import { collectDefaultMetrics, Counter, Gauge, Registry } from 'prom-client';
import { countReach } from '../../core/consent/index.ts';
import { failureLabel, type Outcome } from '../../core/delivery/index.ts';
import type { Sql } from '../../db/database.ts';
import { readCounts, type Counts } from './counts.ts';
import type { Health } from './health.ts';

// Counting reads whole tables, so a result is kept for this many times as long as it took beyond the free part.
const KEEP_FACTOR = 200;
const FREE_MS = 100;

export class Metrics {
  readonly registry = new Registry();
  private readonly outcomes = this.counter('delivery_outcomes', 'Tries at deliveries, by result', 'state');
  private readonly failures = this.counter('delivery_failures', 'Deliveries given up, by reason', 'reason');
  private readonly transactions = this.counter('transactions', 'Transactions from the homeserver');
  private readonly up = this.gauge('up', 'Whether a part that Herald depends on works', 'part');
  private readonly failing = this.gauge('task_failing', 'Whether a background task is failing', 'task');
  private readonly worked = this.gauge('task_last_success_timestamp_seconds', 'When it last worked', 'task');
  private readonly failed = this.gauge('task_last_error_timestamp_seconds', 'When it last failed', 'task');
  private readonly jobs = this.gauge('jobs', 'Jobs that are waiting', 'queue');
  private readonly failingJobs = this.gauge('jobs_failing', 'Jobs whose last try failed', 'queue');
  private readonly deliveries = this.gauge('deliveries', 'Deliveries, by state', 'state');
  private readonly accounts = this.gauge('accounts', 'Accounts', 'count');
  private readonly rooms = this.gauge('rooms', 'Notice rooms', 'count');
  private readonly consent = this.gauge('consent_accounts', 'Accounts, by policy', 'policy', 'standing');
  private readonly reach = this.gauge('behind_accounts', 'Accounts behind, by group', 'policy', 'group');
  private readonly reasons = this.gauge(
    'behind_reasons',
    'The groups, by reason',
    'policy',
    'group',
    'reason',
  );
  private countedUntil = 0;

  constructor(private readonly db: Sql) {
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 500 });
  }

  countOutcome(outcome: Outcome): void {
    this.outcomes.inc({ state: outcome.state });
    if (outcome.state === 'failed') this.failures.inc({ reason: failureLabel(outcome) });
  }

  countTransaction(): void {
    this.transactions.inc();
  }

  async render({ parts, tasks }: Health): Promise<string> {
    for (const [part, state] of Object.entries(parts)) this.up.set({ part }, Number(state === 'ok'));
    for (const { name: task, failing, last_success_at, last_error_at } of tasks) {
      this.failing.set({ task }, Number(failing));
      if (last_success_at) this.worked.set({ task }, Date.parse(last_success_at) / 1000);
      if (last_error_at) this.failed.set({ task }, Date.parse(last_error_at) / 1000);
    }
    const start = performance.now();
    if (parts.database === 'ok' && start >= this.countedUntil) {
      const counts = await readCounts(this.db, countReach);
      this.show(counts);
      // A read that timed out says nothing of how long counting takes.
      const took = counts.errors.length > 0 ? 0 : performance.now() - start;
      this.countedUntil = start + Math.max(0, took - FREE_MS) * KEEP_FACTOR;
    }
    return this.registry.metrics();
  }

  private show({ deliveries, accounts, rooms, policies, jobs }: Counts): void {
    // Otherwise an emptied queue, or a table that cannot be read, would keep its last figure.
    const gauges = [this.deliveries, this.accounts, this.rooms, this.consent, this.jobs, this.failingJobs];
    for (const gauge of [...gauges, this.reach, this.reasons]) gauge.reset();
    for (const [state, value] of Object.entries(deliveries ?? {})) this.deliveries.set({ state }, value);
    for (const [count, value] of Object.entries(accounts ?? {})) this.accounts.set({ count }, value);
    for (const [count, value] of Object.entries(rooms ?? {})) this.rooms.set({ count }, value);
    for (const { policy_id: policy, accepted, behind, reach = {}, reasons = [] } of policies ?? []) {
      this.consent.set({ policy, standing: 'accepted' }, accepted);
      this.consent.set({ policy, standing: 'behind' }, behind);
      for (const [group, value] of Object.entries<number>(reach)) this.reach.set({ policy, group }, value);
      for (const { group, reason_code: reason, count } of reasons)
        this.reasons.set({ policy, group, reason }, count);
    }
    for (const { queue, jobs: waiting, failing } of jobs ?? []) {
      this.jobs.set({ queue }, waiting);
      this.failingJobs.set({ queue }, failing);
    }
  }

  private counter(name: string, help: string, ...labelNames: string[]): Counter {
    return new Counter({ name: `herald_${name}_total`, help, labelNames, registers: [this.registry] });
  }

  private gauge(name: string, help: string, ...labelNames: string[]): Gauge {
    return new Gauge({ name: `herald_${name}`, help, labelNames, registers: [this.registry] });
  }
}
