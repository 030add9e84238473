import type { JsonObject } from '../../text/json.ts';
import type { Delivery } from './outbox.ts';

export interface Sending {
  action: 'send';
  type: string;
  content: JsonObject;
  stateKey?: string | undefined;
  /** Not even Herald's marker is added. */
  verbatim?: boolean;
  pin?: boolean;
  guest: boolean;
}

export interface Changes {
  edit?: JsonObject;
  unpin?: string;
  redact?: string[];
}

/** A change to what was sent earlier. It makes no room and invites nobody. */
export interface Amendment {
  action: 'amend';
  /** Where that is, or the key to look for if its delivery's outcome is unknown. */
  original: { roomId: string; eventId: string } | { key: string };
  changesTo: (eventId: string) => Changes;
}

export const NEVER_SENT = 'the notice was not sent to them';

export type Decision =
  | Sending
  | Amendment
  /** `skip` and `fail` are final, `hold` lasts until something releases it, `wait` is a short pause. */
  | { action: 'skip' | 'fail' | 'hold' | 'wait'; reason: string; detail?: string };

export interface Plan {
  /** The same at every try: the transaction id, and the marker in the event. */
  key: string;
  /** It may have been sent although the outbox knows of no try. */
  unsure: boolean;
  decision: Decision;
}

/** Decides, just before sending, what each delivery says and whether it still goes. One plan each, in order. */
export type Planner = (deliveries: Delivery[]) => Promise<Plan[]>;
