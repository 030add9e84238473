import { hash } from 'node:crypto';
import type { Sql } from '../../db/database.ts';
import { readSetting, writeSetting } from '../../db/settings.ts';
import type { StateEvent } from '../../matrix/events.ts';
import type { Appearance } from './appearance.ts';

const SETTING = 'rooms.style';

/** In SQL: the fingerprint of the style that every room should have. */
export const CURRENT_FINGERPRINT = `(SELECT value ->> 'fingerprint' FROM settings WHERE name = '${SETTING}')`;

/** The fields that make up a room's look, by the type of their state event. */
const SHOWN: Record<string, string[]> = {
  'm.room.member': ['displayname', 'avatar_url'],
  'm.room.name': ['name'],
  'm.room.topic': ['topic'],
  'm.room.avatar': ['url'],
};

type StyleEvent = Required<StateEvent>;

/** An appearance as the state events that show it. */
export interface Style {
  fingerprint: string;
  events: StyleEvent[];
}

export function styleOf({ userId, profile, name, topic, avatarUrl }: Appearance): Style {
  const events: StyleEvent[] = [
    { type: 'm.room.member', state_key: userId, content: { membership: 'join', ...profile } },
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

export function isStyleType(type: string): boolean {
  return Object.hasOwn(SHOWN, type);
}

export function differs(wanted: StyleEvent, content: Record<string, unknown> = {}): boolean {
  return shown(wanted.type, wanted.content) !== shown(wanted.type, content);
}

// Missing, null and empty all show nothing, and Synapse writes each of them.
function shown(type: string, content: Record<string, unknown>): string {
  return JSON.stringify(SHOWN[type]?.map((name) => content[name] || ''));
}
