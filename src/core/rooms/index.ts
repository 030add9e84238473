export { inviteBack } from './invite-back.ts';
export { storeMembershipEvents } from './membership-events.ts';
export { NoticeRooms, RoomGone } from './notice-rooms.ts';
export { storeReceipts } from './receipts.ts';
export { restyleRooms } from './restyle.ts';
export { isLobby } from './shared-rooms.ts';
export {
  disownRooms,
  countRooms,
  recheckRoomsAfterRestore,
  INVITE_IN_DOUBT,
  recheckRooms,
  roomsOf,
  type Room,
} from './store.ts';
export { emptySurvey, surveyRooms, type Survey, type SurveyParts } from './survey.ts';
export { synapseRoomsFor } from './unencrypted.ts';
