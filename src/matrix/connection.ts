import { messageOf, Outage } from '../runtime/errors.ts';
import type { Log } from '../runtime/log.ts';
import { HomeserverError, isBadToken } from './error.ts';
import type { Homeserver } from './homeserver.ts';

const PROBE_WHILE_UP_MS = 15_000;

/** Knows whether the homeserver can be used, so that an outage pauses work instead of failing it. */
export class Connection {
  /** Why the homeserver cannot be used, or undefined while it can. */
  problem: string | undefined = 'not yet contacted';
  private prepared = false;
  private profileHasWorked = false;
  private probedAt = 0;
  private probing: Promise<string | undefined> | undefined;

  constructor(
    private readonly homeserver: Homeserver,
    private readonly log: Log,
    /** `prepare` runs until it has succeeded once; `resume` each time the homeserver is back. */
    private readonly hooks: { prepare: () => Promise<void>; resume: () => void },
  ) {}

  get up(): boolean {
    return this.problem === undefined;
  }

  /** After a failed request: was it the homeserver, or that request? */
  async stillUp(): Promise<boolean> {
    if (!this.up) return false;
    const problem = await this.probe();
    if (problem) this.report(problem);
    return !problem;
  }

  /** Call it every second. It throws while the homeserver is down, and probes less often while it is up. */
  async check(): Promise<void> {
    if (!this.up) await this.connect();
    else if (performance.now() - this.probedAt > PROBE_WHILE_UP_MS) await this.stillUp();
    if (this.problem) throw new Outage(this.problem);
  }

  private async connect(): Promise<void> {
    const problem = (await this.probe()) ?? (await this.prepare().then(() => undefined, messageOf));
    if (problem) return this.report(problem);
    this.problem = undefined;
    this.log.info(`Connected to the homeserver as ${this.homeserver.userId}`);
    this.hooks.resume();
    await this.homeserver.ping().catch((error: unknown) => {
      this.log.warn(`The homeserver could not call Herald back: ${messageOf(error)}. Run \`herald doctor\`.`);
    });
  }

  private async prepare(): Promise<void> {
    if (!this.prepared) await this.hooks.prepare();
    this.prepared = true;
  }

  private probe(): Promise<string | undefined> {
    this.probedAt = performance.now();
    return (this.probing ??= tokenProblem(this.homeserver)
      .then((problem) => problem ?? this.storageProblem())
      .finally(() => (this.probing = undefined)));
  }

  /** Synapse serves `whoami` from memory even while its database is down, but reads a profile every time. */
  private async storageProblem(): Promise<string | undefined> {
    try {
      await this.homeserver.profile(this.homeserver.userId);
      this.profileHasWorked = true;
      return undefined;
    } catch (error) {
      const broken = error instanceof HomeserverError && (error.reply?.status ?? 500) >= 500;
      // A homeserver that never serves this profile may still deliver.
      return broken && this.profileHasWorked ? messageOf(error) : undefined;
    }
  }

  private report(problem: string): void {
    if (problem !== this.problem) this.log.warn(`Waiting for the homeserver: ${problem}`);
    this.problem = problem;
  }
}

/** Why the appservice's token cannot be used just now, with the fix where one is known. */
export async function tokenProblem(homeserver: Homeserver): Promise<string | undefined> {
  try {
    const userId = await homeserver.whoami();
    if (userId === homeserver.userId) return undefined;
    return `the token belongs to ${userId}, not ${homeserver.userId}. Correct server_name or sender_localpart.`;
  } catch (error) {
    return isBadToken(error)
      ? `${messageOf(error)} Add the registration file to app_service_config_files and restart the homeserver.`
      : messageOf(error);
  }
}
