import { LRUCache } from 'lru-cache';
import { later } from '../../../runtime/clock.ts';
import { queryOne, type Sql } from '../../../db/database.ts';
import { reportOn, type NoticeReport, type NoticeSummary } from '../../../core/notices/index.ts';
import { roughly } from '../../../text/roughly.ts';
import type { NoticeParts } from './parts.ts';

// First notices are far slower than later ones, so the rate follows the recent past.
const RATE_WINDOW_MS = 30_000;
const SLOW_TO_COUNT = 10_000;

export interface Progress {
  report: NoticeReport;
  /** Deliveries a second. */
  rate?: number;
  left?: string;
}

/** The rate comes from the deliveries themselves, so every replica shows the same. */
export async function progressOf({ db, clock }: NoticeParts, id: number): Promise<Progress> {
  const report = await reportOn(db, id);
  if (report.state !== 'sending') return { report };
  const now = clock();
  const { count, first } = await queryOne<{ count: number; first: Date | null }>(
    db,
    `SELECT count(*), min(finished_at) AS first FROM deliveries
     WHERE notice_id = $1 AND state IN ('sent', 'failed') AND finished_at > $2`,
    [id, later(now, -RATE_WINDOW_MS)],
  );
  if (!first) return { report };
  const rate = count / Math.max(1, (now.getTime() - first.getTime()) / 1000);
  return { report, rate, left: report.queueing ? undefined : roughly(report.counts.queued / rate) };
}

type Tally = Record<'id' | 'total' | 'sent' | 'skipped' | 'failed', number>;

/** Counts the deliveries of a page of notices. Those of a large, finished notice are counted once a minute. */
export class Tallies {
  readonly #large = new LRUCache<number, Tally>({ max: 200, ttl: 60_000 });

  constructor(private readonly sql: Sql) {}

  async of(notices: NoticeSummary[]): Promise<Record<number, Tally>> {
    const unfinished = new Set(notices.filter(({ finished }) => !finished).map(({ id }) => id));
    for (const id of unfinished) this.#large.delete(id);
    const kept = notices.flatMap(({ id }) => this.#large.get(id) ?? []);
    const counted = await this.sql.query<Tally>(
      `SELECT notice_id AS id, count(*) AS total, count(*) FILTER (WHERE state = 'sent') AS sent,
         count(*) FILTER (WHERE state = 'skipped') AS skipped, count(*) FILTER (WHERE state = 'failed') AS failed
       FROM deliveries WHERE notice_id = ANY ($1) GROUP BY notice_id`,
      [notices.map(({ id }) => id).filter((id) => !kept.some((tally) => tally.id === id))],
    );
    for (const tally of counted)
      if (tally.total >= SLOW_TO_COUNT && !unfinished.has(tally.id)) this.#large.set(tally.id, tally);
    return Object.fromEntries([...kept, ...counted].map((tally) => [tally.id, tally]));
  }
}
