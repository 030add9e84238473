import { HeraldError } from '../../runtime/errors.ts';
import { formatKeyPath, isJsonObject, type JsonObject, type KeyPath } from '../../text/json.ts';

// An event may be 65,536 bytes in all, and the homeserver adds ids, hashes and signatures.
const MAX_CONTENT_BYTES = 60_000;
export const MAX_CONTENT_DEPTH = 32;

/** Refuses content that no homeserver would take as an event's. */
export function checkContent(content: unknown, maxBytes = MAX_CONTENT_BYTES): JsonObject {
  if (!isJsonObject(content)) throw badJson(['content'], 'must be a JSON object.');
  checkValue(content, ['content']);
  const bytes = Buffer.byteLength(JSON.stringify(content));
  if (bytes > maxBytes) {
    throw new HeraldError(`The message can reach ${bytes} bytes, and the limit is ${maxBytes}. Shorten it.`, {
      status: 413,
    });
  }
  return content;
}

/** Refuses content that clients could not show as a message. */
export function checkMessage(content: JsonObject): void {
  const needed = ['msgtype', 'body'];
  if (content.msgtype === 'm.server_notice') needed.push('server_notice_type');
  if (content.server_notice_type === 'm.server_notice.usage_limit_reached') needed.push('admin_contact');
  const missing = needed.find((key) => typeof content[key] !== 'string');
  if (missing) throw badJson(['content', missing], 'is missing, or is not a string. Add it.');
}

function checkValue(value: unknown, path: KeyPath): void {
  if (path.length > MAX_CONTENT_DEPTH)
    throw badJson(path.slice(0, 2), `is nested over ${MAX_CONTENT_DEPTH} levels deep. Flatten it.`);
  if (typeof value === 'number' && !Number.isSafeInteger(value)) {
    const what = Number.isInteger(value) ? 'an integer beyond 2^53' : 'a float';
    throw badJson(path, `is ${what}, which Matrix events cannot hold. Write it as a string.`);
  }
  if (typeof value === 'string' && !value.isWellFormed()) throw badJson(path, 'is not valid Unicode.');
  if (typeof value !== 'object' || value === null) return;
  for (const [key, item] of Object.entries(value))
    checkValue(item, [...path, Array.isArray(value) ? Number(key) : key]);
}

function badJson(path: KeyPath, problem: string): HeraldError {
  return new HeraldError(`${formatKeyPath(path).slice(0, 200)} ${problem}`, { errcode: 'M_BAD_JSON' });
}
