// Sends each row of the outbox, in order per user and at a pace that the homeserver can bear. It knows nothing of
// what notices say: it is handed a planner.
export { Dispatcher } from './dispatcher.ts';
export type { Amendment, Decision, Plan, Planner, Sending } from './plan.ts';

// The outbox.
export { OBSTRUCTED, PRIORITY, REQUEUED, STATES, type Outcome, type State } from './outbox.ts';
export {
  expireAllLeases,
  hasDeliverySince,
  hurry,
  isSending,
  release,
  releaseAll,
  sendAgain,
  whenSent,
} from './outbox.ts';
export { AWAITING_ACTIVITY, bringForward } from './active-first.ts';
export { commonestFirst, countDeliveries, type DeliveryCount } from './counts.ts';

// Why a delivery was not sent.
export { hasReason, quotedReply, REASON_CODES, REASON_COLUMNS, withReason } from './reasons.ts';
export type { ReasonCode, StoredReason } from './reasons.ts';
export { failureLabel } from './retry.ts';
export { OBSTACLE_WORDING, OBSTACLES, type Obstacle } from './obstacles.ts';

// Trying again what an obstacle holds.
export {
  tryAgainAfterInvite,
  tryAgainNow,
  tryAgainSoon,
  tryAgainStatement,
  TryAgainTask,
} from './try-again.ts';
