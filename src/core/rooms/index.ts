// Each user's one notice room: finding or making it, inviting them to it, and keeping it in order.

export { InviteRefused, NoUsableRoom, RoomGone, Suspended } from './errors.ts';
export { NoticeRooms, type Recipient } from './notice-rooms.ts';
export type { RoomParts, Visit } from './parts.ts';
export { countRooms, countSpares, retiredRoomsOf, roomOf, roomsOf, type Room } from './store.ts';
export { emptySurvey, type Survey } from './survey.ts';
export { isLobby } from './unencrypted.ts';

// What happens elsewhere, and matters to rooms.
export { recheckRooms, renewInvites, retryRefusedInvites } from './invite-back.ts';
export { disownRooms, recheckRoomsAfterRestore } from './store.ts';
export { storeEvents, storeReceipts } from './transactions.ts';

// Dead rooms.
export { deadRoom, listDeadRooms, type DeadRoomParts } from './dead.ts';
export { purgeProgress, purgeTask, queuePurges, readPurgeProgress, stopPurging } from './purge.ts';

// Background work.
export { blockCheckTask } from './blocked.ts';
export { inviteBackTask } from './invite-back.ts';
export { restyleTask } from './restyle.ts';
export { secondRoomTask } from './second-room.ts';
export { SpareRoomsTask, type RoomDemand } from './spares.ts';
export { tagAndJoinTask } from './tag-and-join.ts';
