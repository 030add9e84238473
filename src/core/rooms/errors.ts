// Why a user's notice room could not be opened.
import { HomeserverError } from '../../matrix/error.ts';

/** The room was purged or blocked, or is no notice room. It is retired, so the next try makes a new one. */
export class RoomGone extends Error {}

/** Several rooms in a row turned out to be no notice rooms. */
export class NoUsableRoom extends Error {}

/** The room is sound, but the homeserver will not invite the user to it. */
export class InviteRefused extends HomeserverError {}

/** The user is invited, but is suspended and so cannot join. */
export class Suspended extends Error {}
