import { backOff } from '../../../jobs/back-off.ts';
import type { Clock } from '../../../runtime/clock.ts';
import { domainOf, type Mailer } from '../../../mail/mailer.ts';
import type { Refusal } from '../../../mail/refusal.ts';

const FIRST_PAUSE_MS = 500;
const LONGEST_PAUSE_MS = 30_000;
// While a run of bad addresses may be the cause, the mail behind them must not wait long.
const LONGEST_PAUSE_IN_DOUBT_MS = 5000;
const REFUSALS_THAT_SHOW_A_FAULT = 3;

/** `refused alone`: the server takes other mail, and may take this one later. */
export type Blame = 'bad address' | 'refused alone' | 'server';

/** Tells a fault of the mail server from a bad address, and says how long to leave a faulty server alone. */
export class ServerWatch {
  /** Why the server is taken to be at fault, while it is. */
  fault: string | undefined;
  private refusalsInARow = 0;
  private pausedUntil = 0;
  /** The last address that the server took in each domain, and the last of all. */
  private readonly taken = new Map<string, string>();
  private lastTaken: string | undefined;

  constructor(
    private readonly mailer: Pick<Mailer, 'check'>,
    private readonly clock: Clock,
  ) {}

  get inDoubt(): boolean {
    return this.refusalsInARow > 0;
  }

  get isPaused(): boolean {
    const left = this.pausedUntil - this.clock().getTime();
    // More than the longest pause is left only if the clock was put back.
    return left > 0 && left <= LONGEST_PAUSE_MS;
  }

  noteTaken(address: string): void {
    this.taken.set(domainOf(address), address);
    this.lastTaken = address;
    this.forgetFault();
  }

  forgetFault(): void {
    this.fault = undefined;
    this.refusalsInARow = 0;
    this.pausedUntil = 0;
  }

  /** Where the reply does not say whose fault it is, asks whether the server would take an address that it took before. */
  async blame({ fault, reason }: Refusal, to: string, refusedBefore: boolean): Promise<Blame> {
    if (fault === 'address') return 'bad address';
    const sameDomain = this.taken.get(domainOf(to));
    const known = sameDomain ?? this.lastTaken;
    if (fault !== 'server' && known && !(await this.mailer.check(known))) {
      this.forgetFault();
      // A server may take mail for its own domain alone, or have been mended between the two questions.
      return fault === 'either' && sameDomain && refusedBefore ? 'bad address' : 'refused alone';
    }
    this.refusalsInARow++;
    if (this.fault || fault === 'server' || this.refusalsInARow >= REFUSALS_THAT_SHOW_A_FAULT)
      this.fault = reason;
    const longest = fault === 'server' || refusedBefore ? LONGEST_PAUSE_MS : LONGEST_PAUSE_IN_DOUBT_MS;
    this.pausedUntil = this.clock().getTime() + backOff(this.refusalsInARow, FIRST_PAUSE_MS, longest);
    return 'server';
  }
}
