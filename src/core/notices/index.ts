export {
  announce,
  exampleOf,
  findByKey,
  namedNoticeWriter,
  previewAnnouncement,
  storeAnnouncement,
  type AnnounceParts,
} from './announce.ts';
export { checkContent } from './content-limits.ts';
export { ACTS, control, editTo } from './control.ts';
export { announcementKinds } from './kinds.ts';
export { advanceNotices, isOver } from './lifecycle.ts';
export { parseMessage, summarise, type Message } from './message.ts';
export {
  DEACTIVATED,
  readNotices,
  sendTo,
  type Notice,
  type NoticeKind,
  type NoticeKinds,
} from './notice.ts';
export { createPlanner } from './planner.ts';
export * from './preparation.ts';
export { countBeingQueued, offerStanding, queue, queueNextSlice } from './queueing.ts';
export {
  deliveryLine,
  noticePreview,
  noticeReport,
  noticeSummary,
  type NoticeReport,
  type NoticeSummary,
} from './report-shape.ts';
export { listDeliveries, listNotices, reportOn } from './report.ts';
export {
  MAX_NAMED_USERS,
  MAX_TRANSLATIONS,
  messageRequest,
  noticeRequest,
  type MessageRequest,
  type NoticeRequest,
} from './request-shape.ts';
export { eraseFromNotices } from './erase.ts';
export {
  deleteExpired,
  followUpNotice,
  markNoticesRestored,
  openVersionNotice,
  queuePersonalNotice,
  restartQueueing,
} from './store.ts';
export { compileContent } from './template.ts';
export { readUsersFile } from './users-file.ts';
export { applyWelcome, readWelcome } from './welcome.ts';
