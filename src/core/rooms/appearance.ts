import { hash } from 'node:crypto';
import type { RoomCreateOptions } from 'matrix-bot-sdk';
import { readImage } from '../../config/image.ts';
import { keepSetting, readSetting } from '../../db/settings.ts';
import type { Profile } from '../../matrix/homeserver.ts';
import { messageOf } from '../../runtime/errors.ts';
import { NOTICE_ROOM_POWER, ROOM_MARKER } from './ownership.ts';
import type { RoomParts } from './parts.ts';

/** How the notices user and its rooms look. */
export interface Appearance {
  userId: string;
  profile: Profile;
  /** The homeserver has made the notices user its own. */
  reserved: boolean;
  /** The global profile already matches, so a new room needs no profile of its own. */
  profileIsGlobal: boolean;
  name: string;
  topic: string | undefined;
  avatarUrl: string | undefined;
}

/** How to create an empty notice room. */
export function roomOptions(appearance: Appearance, room_version?: string): RoomCreateOptions {
  const { userId, name, topic, avatarUrl, profile, profileIsGlobal } = appearance;
  const member = { type: 'm.room.member', state_key: userId, content: { membership: 'join', ...profile } };
  return {
    // With its join rule replaced, this preset is a private room without the guest access event, and without
    // the encryption that Synapse can be set to force on the private presets.
    preset: 'public_chat',
    visibility: 'private',
    name,
    ...(topic && { topic }),
    ...(room_version && { room_version }),
    creation_content: { 'm.federate': false, [ROOM_MARKER]: true },
    // `users` is left to the homeserver: before version 12 the creator must be listed, and from then on not.
    power_level_content_override: {
      users_default: NOTICE_ROOM_POWER,
      events_default: 0,
      state_default: 50,
      invite: 50,
    },
    initial_state: [
      { type: 'm.room.join_rules', state_key: '', content: { join_rule: 'invite' } },
      ...(avatarUrl ? [{ type: 'm.room.avatar', state_key: '', content: { url: avatarUrl } }] : []),
      ...(profileIsGlobal ? [] : [member]),
    ],
  };
}

/** Registers the notices user, uploads local avatars, and sets the global profile where that is safe. */
export async function setUpNoticesUser(parts: RoomParts): Promise<Appearance> {
  const { homeserver, log } = parts;
  const settings = parts.config.server_notices;
  const { reserved } = await homeserver.register();
  log.info(
    reserved
      ? `The homeserver has reserved ${homeserver.userId}, and refuses rejections of its invites`
      : `${homeserver.userId} is registered; rejected invites will be sent again`,
  );
  const avatar = await asMxc(parts, settings.system_mxid_avatar_url);
  const profile = { displayname: settings.system_mxid_display_name, ...(avatar && { avatar_url: avatar }) };
  let current: Profile | undefined;
  let profileIsGlobal = false;
  try {
    current = await homeserver.profile(homeserver.userId);
    profileIsGlobal = await matchGlobalProfile(parts, current, profile, reserved);
  } catch (error) {
    log.warn(`The global profile was not set, so each room gets its own: ${messageOf(error)}`);
  }
  return {
    userId: homeserver.userId,
    // Synapse fills a missing avatar in from the global profile, and may refuse a null.
    profile: !profileIsGlobal && current?.avatar_url ? { avatar_url: '', ...profile } : profile,
    reserved,
    profileIsGlobal,
    name: settings.room_name,
    topic: settings.room_topic,
    avatarUrl: await asMxc(parts, settings.room_avatar_url),
  };
}

async function asMxc({ db, homeserver }: RoomParts, image: string | undefined): Promise<string | undefined> {
  if (image === undefined || image.startsWith('mxc://')) return image;
  const { bytes, contentType } = readImage(image);
  const name = `upload.${hash('sha256', bytes, 'hex')}`;
  return (
    (await readSetting<string>(db, name)) ??
    keepSetting(db, name, await homeserver.upload(bytes, contentType))
  );
}

async function matchGlobalProfile(
  { db, homeserver }: RoomParts,
  current: Profile | undefined,
  wanted: Profile,
  reserved: boolean,
): Promise<boolean> {
  const fields = (['displayname', 'avatar_url'] as const).filter(
    (name) => (current?.[name] ?? '') !== (wanted[name] ?? ''),
  );
  if (fields.length === 0) return true;
  // A change to the global profile sends an event into every room at once, so it is only made with no rooms.
  if ((await db.query('SELECT FROM rooms LIMIT 1')).length > 0) return false;
  if ((await homeserver.joinedRooms()).length > 0) return false;
  for (const name of fields) {
    // For a reserved id Synapse stores the field and then replies 500. That is worth it: a global profile saves
    // one event in every new room.
    await homeserver.setProfile(name, wanted[name] ?? '').catch((error: unknown) => {
      if (!reserved) throw error;
    });
  }
  const stored = await homeserver.profile(homeserver.userId);
  return fields.every((name) => (stored?.[name] ?? '') === (wanted[name] ?? ''));
}
