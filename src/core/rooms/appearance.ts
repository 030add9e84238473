import { createHash } from 'node:crypto';
import { readImage } from '../../config/image.ts';
import type { Config } from '../../config/load.ts';
import type { Sql } from '../../db/database.ts';
import { keepSetting, readSetting } from '../../db/settings.ts';
import { messageOf } from '../../runtime/errors.ts';
import type { Log } from '../../runtime/log.ts';
import type { Homeserver, Profile } from '../../matrix/homeserver.ts';

/** How the notices user and its rooms look. */
export interface Appearance {
  profile: Profile;
  /** The homeserver has made the notices user its own. */
  reserved: boolean;
  /** The global profile already matches, so a new room needs no profile of its own. */
  profileIsGlobal: boolean;
  name: string;
  topic: string | undefined;
  avatarUrl: string | undefined;
}

/** Registers the notices user, uploads local avatars, and sets the global profile where that is safe. */
export async function setUpNoticesUser(
  sql: Sql,
  homeserver: Homeserver,
  settings: Config['server_notices'],
  log: Log,
): Promise<Appearance> {
  const { reserved } = await homeserver.register();
  log.info(
    reserved
      ? `The homeserver has reserved ${homeserver.userId}, and refuses rejections of its invites`
      : `${homeserver.userId} is registered; rejected invites will be sent again`,
  );
  const avatar = await asMxc(sql, homeserver, settings.system_mxid_avatar_url);
  const profile = { displayname: settings.system_mxid_display_name, ...(avatar && { avatar_url: avatar }) };
  let current: Profile | undefined;
  let profileIsGlobal = false;
  try {
    current = await homeserver.profile(homeserver.userId);
    profileIsGlobal = await matchGlobalProfile(sql, homeserver, current, profile, reserved);
  } catch (error) {
    log.warn(`The global profile was not set, so each room gets its own: ${messageOf(error)}`);
  }
  return {
    // Synapse fills a missing avatar in from the global profile, and may refuse a null.
    profile: !profileIsGlobal && current?.avatar_url ? { avatar_url: '', ...profile } : profile,
    reserved,
    profileIsGlobal,
    name: settings.room_name,
    topic: settings.room_topic,
    avatarUrl: await asMxc(sql, homeserver, settings.room_avatar_url),
  };
}

async function asMxc(
  sql: Sql,
  homeserver: Homeserver,
  image: string | undefined,
): Promise<string | undefined> {
  if (image === undefined || image.startsWith('mxc://')) return image;
  const { bytes, contentType } = readImage(image);
  const name = `upload.${createHash('sha256').update(bytes).digest('hex')}`;
  return (
    (await readSetting<string>(sql, name)) ??
    keepSetting(sql, name, await homeserver.upload(bytes, contentType))
  );
}

async function matchGlobalProfile(
  sql: Sql,
  homeserver: Homeserver,
  current: Profile | undefined,
  wanted: Profile,
  reserved: boolean,
): Promise<boolean> {
  const fields = (['displayname', 'avatar_url'] as const).filter(
    (name) => (current?.[name] ?? '') !== (wanted[name] ?? ''),
  );
  if (fields.length === 0) return true;
  // A change to the global profile sends an event into every room at once, so it is only made with no rooms.
  if ((await sql.query('SELECT FROM rooms LIMIT 1')).length > 0) return false;
  if ((await homeserver.joinedRooms()).length > 0) return false;
  for (const name of fields) {
    // For a reserved id Synapse stores the field and then answers 500. It saves an event in every new room.
    await homeserver.setProfile(name, wanted[name] ?? '').catch((error: unknown) => {
      if (!reserved) throw error;
    });
  }
  const stored = await homeserver.profile(homeserver.userId);
  return fields.every((name) => (stored?.[name] ?? '') === (wanted[name] ?? ''));
}
