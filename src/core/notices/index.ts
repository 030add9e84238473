// Notices: what each says, who gets it, and its life from queueing to the end. Sending is left to core/delivery.

// A kind of notice is an audience and a function that decides what each recipient is sent.
export { sendTo, type Notice, type NoticeKind, type NoticeKinds } from './notice.ts';
export { announcementKinds } from './kinds.ts';
export { createPlanner } from './planner.ts';

// Making notices.
export {
  announce,
  findByKey,
  previewAnnouncement,
  storeAnnouncement,
  type AnnounceParts,
} from './announce.ts';
export { dailyNotice, followUpNotice, openVersionNotice, queuePersonalNotice } from './store.ts';
export { ONE_NAMED } from './audience.ts';
export { applyWelcome, readWelcome } from './welcome.ts';
export * from './request-shape.ts';

// Messages.
export { exampleOf } from './announce.ts';
export { checkContent } from './content-limits.ts';
export { parseMessage, summarise, type Message } from './message.ts';
export { compileContent } from './template.ts';
export { readUsersFile } from './users-file.ts';

// Adding recipients, and the other work that tasks do.
export { namedNoticeWriter } from './announce.ts';
export { advanceNotices, NOTICES_DUE } from './lifecycle.ts';
export {
  countBeingQueued,
  queueEarlierNotices,
  queueStandingNotices,
  queue,
  queueNextSlice,
  restartQueueing,
  UNQUEUED,
} from './queueing.ts';
export * from './preparation.ts';

// Changing notices.
export { ACTIONS, control, editTo, objectionTo, type Action, type ActionName } from './control.ts';
export { eraseFromNotices } from './erase.ts';
export { deleteExpired, markNoticesRestored } from './store.ts';

// Reading them.
export { amendmentsOf, isOver, readNotices } from './notice.ts';
export { listDeliveries, listNotices, onlyDeliveryOf, reportOn, type OnlyDelivery } from './report.ts';
export * from './report-shape.ts';
export { heldDuplicate, recentDuplicate } from './store.ts';
export { commonestSetback, FAILURE_DAYS, listSetbacks, type Setback } from './setbacks.ts';
