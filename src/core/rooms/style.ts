import { hash } from 'node:crypto';
import type { Sql } from '../../db/database.ts';
import { readSetting, writeSetting } from '../../db/settings.ts';
import type { RoomEvent } from '../../matrix/homeserver.ts';
import type { JsonObject } from '../../text/json.ts';
import type { Appearance } from './appearance.ts';

const SETTING = 'rooms.style';

/** The fields that make up a room's look, by the type of their state event. */
const SHOWN: Record<string, string[]> = {
  'm.room.member': ['displayname', 'avatar_url'],
  'm.room.name': ['name'],
  'm.room.topic': ['topic'],
  'm.room.avatar': ['url'],
};

export interface StyleEvent {
  type: string;
  state_key: string;
  content: JsonObject;
}

/** An appearance as the state events that show it. */
export interface Style {
  fingerprint: string;
  events: StyleEvent[];
}

export function styleOf(noticesUserId: string, { profile, name, topic, avatarUrl }: Appearance): Style {
  const events: StyleEvent[] = [
    { type: 'm.room.member', state_key: noticesUserId, content: { membership: 'join', ...profile } },
    { type: 'm.room.name', state_key: '', content: { name } },
    { type: 'm.room.topic', state_key: '', content: { topic: topic ?? '' } },
    { type: 'm.room.avatar', state_key: '', content: avatarUrl ? { url: avatarUrl } : {} },
  ];
  const look = events.map(({ type, content }) => shown(type, content)).join();
  return { fingerprint: hash('sha256', look, 'hex').slice(0, 12), events };
}

/** The replica that started last decides, so that two with different configs do not undo each other's work. */
export function declareStyle(sql: Sql, style: Style): Promise<void> {
  return writeSetting(sql, SETTING, style);
}

export function readStyle(sql: Sql): Promise<Style | undefined> {
  return readSetting<Style>(sql, SETTING);
}

export function isStyleType(type: unknown): boolean {
  return typeof type === 'string' && Object.hasOwn(SHOWN, type);
}

export function counterpart<Event extends Pick<RoomEvent, 'type' | 'state_key'>>(
  among: Event[],
  { type, state_key }: Pick<RoomEvent, 'type' | 'state_key'>,
): Event | undefined {
  return among.find((event) => event.type === type && event.state_key === state_key);
}

export function differs(wanted: StyleEvent, content: Record<string, unknown> = {}): boolean {
  return shown(wanted.type, wanted.content) !== shown(wanted.type, content);
}

// Missing, null and empty all show nothing, and Synapse writes each of them.
function shown(type: string, content: Record<string, unknown>): string {
  return JSON.stringify(SHOWN[type]?.map((name) => content[name] || ''));
}
