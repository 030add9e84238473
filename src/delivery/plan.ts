import type { JsonObject } from '../text/json.ts';
import type { Delivery } from './outbox.ts';

export type Decision =
  | { action: 'send'; type: string; content: JsonObject; guest: boolean }
  /** `skip` and `fail` are final, `hold` lasts until something releases it, `wait` is a short pause. */
  | { action: 'skip' | 'fail' | 'hold' | 'wait'; reason: string };

export interface Plan {
  /** The same at every try: the transaction id, and the marker in the event. */
  key: string;
  /** It may have been sent although the outbox knows of no try. */
  unsure: boolean;
  decision: Decision;
}

/** Decides, just before sending, what each delivery says and whether it still goes. One plan each, in order. */
export type Planner = (deliveries: Delivery[]) => Promise<Plan[]>;
