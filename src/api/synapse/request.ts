import { HeraldError } from '../../runtime/errors.ts';
import { requireLocalUserId } from '../../matrix/user-id.ts';
import { isJsonObject } from '../../text/json.ts';
import { checkContent, type Message } from '../../core/notices/index.ts';

const MAX_EVENT_BYTES = 65_536;
const JSON_STRING = /"[^"\\]*(?:\\.[^"\\]*)*"/g;

/** Reads the body of `send_server_notice`, with the status and error code that Synapse gives each mistake. */
export function parseSynapseRequest(text: string, serverName: string): { userId: string; message: Message } {
  const body = parseJson(text);
  if (!isJsonObject(body)) throw refusal('M_BAD_JSON', 'Content must be a JSON object.');
  const missing = ['user_id', 'content'].filter((key) => !(key in body));
  if (missing.length > 0) throw refusal('M_MISSING_PARAM', `Missing params: ${missing.join(', ')}`);

  const { user_id: userId, type = 'm.room.message', state_key = null } = body;
  if (typeof userId !== 'string' || !/^@[^:]*:/.test(userId)) {
    throw refusal('M_INVALID_PARAM', `user_id must be a full id, such as @name:${serverName}.`);
  }
  if (userId.slice(userId.indexOf(':') + 1) !== serverName) {
    throw refusal('M_UNKNOWN', 'Server notices can only be sent to local users');
  }
  if (!isSegment(type) || type === '' || (state_key !== null && !isSegment(state_key))) {
    throw refusal('M_UNKNOWN', 'type and state_key must be strings, and not "." or "..".');
  }

  const content = checkContent(body.content, MAX_EVENT_BYTES);
  // Parsing has turned 1.0 into 1.
  if (/\d[.eE]/.test(text.replace(JSON_STRING, ''))) throw refusal('M_BAD_JSON', 'Bad JSON value: float');
  const absent =
    type === 'm.room.message' && ['body', 'msgtype'].find((key) => typeof content[key] !== 'string');
  if (absent) throw refusal('M_UNKNOWN', `'${absent}' is not in content, or is not a string`);
  return {
    userId: requireLocalUserId(userId, serverName),
    message: { format: 'event', content, type, ...(state_key !== null && { state_key }) },
  };
}

// These become parts of a URL, where dots would lead to another route.
function isSegment(value: unknown): value is string {
  return typeof value === 'string' && value.isWellFormed() && value !== '.' && value !== '..';
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw refusal('M_NOT_JSON', 'Content not JSON.');
  }
}

function refusal(errcode: string, message: string): HeraldError {
  return new HeraldError(message, { errcode });
}
