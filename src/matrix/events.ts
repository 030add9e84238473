import type { APIRoomEvent } from 'matrix-bot-sdk';
import type { JsonObject } from '../text/json.ts';

/** The state event with which Synapse is asked for a room. Clients do not show types that they do not know. */
export const ROOM_REQUEST = 'matrix_herald.room_request';

export interface RoomEvent extends Omit<APIRoomEvent, 'unsigned'> {
  content: JsonObject;
  unsigned?: { transaction_id?: string; prev_content?: JsonObject };
}

export type StateEvent = Pick<RoomEvent, 'type' | 'state_key' | 'content'>;

export function findState<Event extends StateEvent>(
  state: Event[],
  type: string,
  key = '',
): Event | undefined {
  return state.find((event) => event.type === type && event.state_key === key);
}

export function memberEvent(state: RoomEvent[], userId: string): RoomEvent | undefined {
  return findState(state, 'm.room.member', userId);
}
