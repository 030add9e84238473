import type { JsonObject } from '../../text/json.ts';
import type { Appearance } from './appearance.ts';

/** In the creation event of every room that Herald makes, so that one whose reply was lost is recognised. */
export const ROOM_MARKER = 'matrix_herald.notice_room';

/** The user's power level, too low to post. Every notice room that Synapse makes has the same. */
export const NOTICE_ROOM_POWER = -10;

/** The `createRoom` request for an empty notice room. */
export function blueprint(noticesUserId: string, appearance: Appearance, roomVersion?: string): JsonObject {
  const state = (type: string, content: JsonObject, state_key = ''): JsonObject => ({
    type,
    state_key,
    content,
  });
  return {
    // With its join rule replaced, this preset is a private room without the guest access event, and without
    // the encryption that Synapse can be set to force on the private presets.
    preset: 'public_chat',
    visibility: 'private',
    name: appearance.name,
    ...(appearance.topic && { topic: appearance.topic }),
    ...(roomVersion && { room_version: roomVersion }),
    creation_content: { 'm.federate': false, [ROOM_MARKER]: true },
    // `users` is left to the homeserver: before version 12 the creator must be listed, and from then on not.
    power_level_content_override: {
      users_default: NOTICE_ROOM_POWER,
      events_default: 0,
      state_default: 50,
      invite: 50,
    },
    initial_state: [
      state('m.room.join_rules', { join_rule: 'invite' }),
      ...(appearance.avatarUrl ? [state('m.room.avatar', { url: appearance.avatarUrl })] : []),
      ...(appearance.profileIsGlobal
        ? []
        : [state('m.room.member', { membership: 'join', ...appearance.profile }, noticesUserId)]),
    ],
  };
}
