export { Dispatcher } from './dispatcher.ts';
export {
  expireAllLeases,
  hasDeliverySince,
  hurry,
  PRIORITY,
  isSending,
  release,
  releaseAll,
  sendAgain,
  STATES,
  whenSent,
  type Outcome,
  type State,
} from './outbox.ts';
export { NEVER_SENT, type Changes, type Decision, type Plan, type Planner } from './plan.ts';
export { commonestFirst, countDeliveries, type DeliveryCount } from './counts.ts';
export {
  describeReason,
  hasReason,
  quotedReply,
  REASON_CODES,
  REASON_COLUMNS,
  withReason,
  type Reason,
  type ReasonCode,
  type StoredReason,
} from './reasons.ts';
export { failureLabel } from './retry.ts';
