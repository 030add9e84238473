import type { Task } from '../../jobs/task.ts';
import { rateLimitWait } from '../../matrix/error.ts';
import { Pace } from '../../matrix/pace.ts';
import { inParallel } from '../../runtime/parallel.ts';
import type { NoticeRooms } from './notice-rooms.ts';
import type { RoomParts } from './parts.ts';

const RECOUNT_MS = 600_000;

/** How many spare rooms are wanted, which is for the folders above this one to say. */
export interface RoomDemand {
  /** For `Task.due`. */
  due: string[];
  /** Cheap. `reasons` changes whenever the count may have. Undefined while nothing calls for spare rooms. */
  current(): Promise<{ reasons: string; requested: boolean } | undefined>;
  /** How many more to make. It reads every account. */
  count(): Promise<number>;
  /** Ends an admin's request, which has been met. */
  endRequest(): Promise<void>;
}

/** Makes empty rooms ahead of time, so that first notices are quick. It gives way to deliveries. */
export class SpareRoomsTask implements Task {
  readonly name = 'spare_rooms';
  readonly title = 'Preparing rooms';
  readonly due: string[];
  private readonly pace: Pace;
  private plan: { reasons: string; left: number; countedAt: number } | undefined;
  /** A room whose reply was lost, or which was being made when Herald died, is known only to the homeserver. */
  private mayHaveLostRooms = true;

  constructor(private readonly parts: RoomParts & { rooms: NoticeRooms; demand: RoomDemand }) {
    this.due = parts.demand.due;
    this.pace = new Pace(parts.config.delivery.pace);
  }

  readonly run = async (): Promise<number | false> => {
    const { db, deliveries, demand } = this.parts;
    const { reasons, requested } = (await demand.current()) ?? {};
    if (this.plan?.reasons !== reasons || performance.now() - (this.plan?.countedAt ?? 0) > RECOUNT_MS)
      this.plan = undefined;
    if (!reasons || (this.plan?.left === 0 && !requested)) return false;
    if (await deliveries.isSending(db)) {
      // Deliveries use up spares and make rooms of their own.
      this.plan = undefined;
      return false;
    }
    this.plan ??= { reasons, left: await this.count(), countedAt: performance.now() };
    if (this.plan.left > 0) return this.makeSome(this.plan);
    if (requested) {
      // Another request may come before the next round, and must be counted afresh.
      this.plan = undefined;
      await demand.endRequest();
    }
    return false;
  };

  private async count(): Promise<number> {
    const { rooms, demand } = this.parts;
    const wanted = (await rooms.usesSpares()) ? await demand.count() : 0;
    if (wanted === 0 || !this.mayHaveLostRooms) return wanted;
    await rooms.survey();
    this.mayHaveLostRooms = false;
    return demand.count();
  }

  /** Makes as many at once as the pace allows, and returns how long to rest. */
  private async makeSome(plan: { left: number }): Promise<number> {
    const { rooms, log } = this.parts;
    const atOnce = Math.min(plan.left, this.pace.limit);
    const start = performance.now();
    await inParallel(Array.from({ length: atOnce }), atOnce, async () => {
      await rooms.makeSpare().catch((error: unknown) => {
        if (rateLimitWait(error) === undefined) [this.mayHaveLostRooms, this.plan] = [true, undefined];
        throw error;
      });
      plan.left--;
      this.pace.note(performance.now() - start, atOnce, performance.now());
    });
    if (plan.left === 0) log.info('Spare rooms are ready');
    return this.pace.restAfter(performance.now() - start);
  }
}
