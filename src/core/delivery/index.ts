export { Dispatcher } from './dispatcher.ts';
export {
  expireAllLeases,
  hasDeliverySince,
  hurry,
  PRIORITY,
  release,
  STATES,
  type Outcome,
  type State,
} from './outbox.ts';
export { NEVER_SENT, type Changes, type Decision, type Plan, type Planner } from './plan.ts';
