import type { JsonObject } from '../../text/json.ts';
import type { Account } from '../accounts/index.ts';
import type { Recipient } from '../rooms/index.ts';
import type { Delivery } from './outbox.ts';
import type { ReasonCode } from './reasons.ts';

export interface Sending {
  action: 'send';
  type: string;
  content: JsonObject;
  stateKey?: string;
  /** Not even Herald's marker is added. */
  verbatim?: boolean;
  pin?: boolean;
  to: Recipient & Pick<Account, 'locked' | 'ignores_notices'>;
}

/** A change to what was sent earlier. It makes no room and invites nobody. */
export interface Amendment {
  action: 'amend';
  /** Where that is, or the key to look for if its delivery's outcome is unknown. */
  original: { roomId: string; eventId: string } | { key: string };
  changesTo: (eventId: string) => { edit?: JsonObject; unpin?: boolean; redact?: string[] };
}

export type Decision =
  | Sending
  | Amendment
  /** `skip` and `fail` are final, `hold` lasts until something releases it, `wait` is a short pause. */
  | { action: 'skip' | 'fail' | 'hold' | 'wait'; reason: ReasonCode; detail?: string };

export interface Plan {
  /** The same at every attempt: the transaction id, and the marker in the event. */
  key: string;
  /** The notice came from a backup, so it may have been sent although the outbox knows of no attempt. */
  restored: boolean;
  /** Where it would fail, it is held and tried again. */
  neverFails?: boolean;
  decision: Decision;
}

/** Decides, just before sending, what each delivery says and whether it still goes. One plan each, in order. */
export type Planner = (deliveries: Delivery[]) => Promise<Plan[]>;
