// Rules that span several keys. They read the unvalidated values, so that one run reports everything.
import { isJsonObject, type Json, type KeyPath } from '../text/json.ts';
import type { CheckedFile } from './check-file.ts';
import type { Problems } from './problems.ts';
import type { Registration } from './registration.ts';
import { DEFAULT_HOST, DEFAULT_PORTS, type Settings } from './schema.ts';

/** The key on the left, when it has that value (or any), needs the key on the right. */
const NEEDS: { key: string; value?: Json; needs: string }[] = [
  { key: 'user_consent', needs: 'form_secret' },
  { key: 'user_consent.version', needs: 'user_consent.template_dir' },
  { key: 'user_consent.template_dir', needs: 'user_consent.version' },
  { key: 'accounts.source', value: 'synapse_database', needs: 'accounts.database_url' },
  { key: 'accounts.source', value: 'sql', needs: 'accounts.database_url' },
  { key: 'accounts.source', value: 'sql', needs: 'accounts.query' },
  { key: 'accounts.source', value: 'synapse_admin_api', needs: 'homeserver.admin_token' },
  { key: 'server_notices.auto_join', value: true, needs: 'homeserver.tag_registration' },
];

export function valueAt(raw: Json | undefined, path: KeyPath): Json | undefined {
  return path.reduce((value, key) => (isJsonObject(value) ? value[key] : undefined), raw);
}

export function checkRules(raw: Json, problems: Problems): void {
  for (const { key, value, needs } of NEEDS) {
    const actual = valueAt(raw, key.split('.'));
    const applies = value === undefined ? actual !== undefined : actual === value;
    if (!applies || valueAt(raw, needs.split('.')) !== undefined) continue;
    const reason = value === undefined ? key : `${key}: ${JSON.stringify(value).replaceAll('"', '')}`;
    problems.add(needs.split('.'), `is missing, and "${reason}" needs it. Add it.`, key.split('.'));
  }
  checkTokensDiffer(raw, problems);
  checkListenersDiffer(raw, problems);
  checkExemptUsers(raw, problems);
  checkRoleHolders(raw, problems);
}

function checkTokensDiffer(raw: Json, problems: Problems): void {
  for (const key of ['name', 'token']) {
    const firstUse = new Map<string, number>();
    listAt(raw, ['api_tokens']).forEach((entry, index) => {
      const value = valueAt(entry, [key]);
      if (typeof value !== 'string') return;
      const first = firstUse.get(value);
      if (first === undefined) firstUse.set(value, index);
      else problems.add(['api_tokens', index, key], `is the same as in api_tokens[${first}]. Change one.`);
    });
  }
}

/** Takes checked settings, since either token may come from a file. */
export function checkModuleToken(
  { synapse_module, api_tokens }: Settings,
  registrations: (Registration | undefined)[],
  problems: Problems,
): void {
  const token = synapse_module?.token;
  if (token === undefined) return;
  const index = api_tokens.findIndex((entry) => entry.token === token);
  const registration = registrations.find((each) => each?.as_token === token || each?.hs_token === token);
  const other = index >= 0 ? `api_tokens[${index}]` : registration?.path;
  if (other)
    problems.add(['synapse_module', 'token'], `is the same as in ${other}. Give the module its own.`);
}

function checkListenersDiffer(raw: Json, problems: Problems): void {
  const portOf = (name: 'public' | 'internal'): Json =>
    valueAt(raw, ['listeners', name, 'port']) ?? DEFAULT_PORTS[name];
  const hosts = ['public', 'internal'].map(
    (name) => valueAt(raw, ['listeners', name, 'host']) ?? DEFAULT_HOST,
  );
  const overlap = hosts[0] === hosts[1] || hosts.includes('0.0.0.0') || hosts.includes('::');
  if (overlap && portOf('public') === portOf('internal') && portOf('public') !== 0) {
    problems.add(['listeners', 'internal', 'port'], "is also the public listener's port. Give each its own.");
  }
}

function checkExemptUsers(raw: Json, problems: Problems): void {
  const serverName = valueAt(raw, ['server_name']);
  if (typeof serverName !== 'string') return;
  const path = ['user_consent', 'exempt_users'];
  listAt(raw, path).forEach((entry, index) => {
    if (typeof entry !== 'string') return;
    const server = isNotOneName(entry)
      ? undefined
      : /^@[^:\0]*:(\S+)$/.exec(fullIdGlob(entry, serverName))?.[1];
    if (server === undefined) {
      problems.add(
        [...path, index],
        "is not a user id, localpart or glob. Give one per entry, like 'bot-*'.",
      );
    } else if (server !== serverName && !/[*?]/.test(server)) {
      problems.add([...path, index], `is not on ${serverName}, so it is never asked. Correct or remove it.`);
    }
  });
}

function checkRoleHolders(raw: Json, problems: Problems): void {
  const serverName = valueAt(raw, ['server_name']);
  if (typeof serverName !== 'string') return;
  for (const role of ['admin', 'policy_owner', 'viewer']) {
    const path = ['console', 'roles', role];
    listAt(raw, path).forEach((entry, index) => {
      if (typeof entry !== 'string') return;
      const userId = entry.startsWith('@') ? entry : `@${entry}:${serverName}`;
      const server = isNotOneName(entry) ? undefined : /^@[^:\0@*?,]*:(\S+)$/.exec(userId)?.[1];
      if (server === serverName) return;
      const cause =
        server && entry === userId ? `is not on ${serverName}, so cannot sign in` : 'is not a user id';
      problems.add(
        [...path, index],
        `${cause}. Give one user per entry, like alice or '@alice:${serverName}'.`,
      );
    });
  }
}

/** Blank, or more than one name. A historical id may hold a space, and is then written in full. */
function isNotOneName(entry: string): boolean {
  return /^@.*:/.test(entry) ? /\s@/.test(entry) : /\s|^@?(:|$)/.test(entry);
}

/** `bot-*`, `@bot-*` and `@bot-*:example.org` all mean the last. */
export function fullIdGlob(entry: string, serverName: string): string {
  return `@${entry.replace(/^@/, '')}${entry.includes(':') ? '' : `:${serverName}`}`;
}

export function checkNoticesUser(raw: Json, registration: Registration, problems: Problems): void {
  const path = ['server_notices', 'system_mxid_localpart'];
  const localpart = valueAt(raw, path);
  if (localpart === undefined || localpart === registration.sender_localpart) return;
  problems.add(
    path,
    `differs from sender_localpart (${registration.sender_localpart}) in ${registration.path}. Make them the same.`,
  );
}

export function checkTagRegistration(
  main: Registration,
  { value: tags, problems }: CheckedFile<Registration>,
): void {
  if (!tags) return;
  for (const key of ['id', 'as_token'] as const) {
    if (tags[key] === main[key]) problems.add([key], `is the same as in ${main.path}. Give each its own.`);
  }
  if (tags.url !== null) {
    problems.add(['url'], "must be null in the tag registration, or every user's events are sent there.");
  }
  if (tags.userNamespaces.length === 0 || tags.userNamespaces.some(({ exclusive }) => exclusive)) {
    problems.add(['namespaces', 'users'], 'must cover the local users, with "exclusive: false".');
  }
}

function listAt(raw: Json, path: KeyPath): Json[] {
  const value = valueAt(raw, path);
  return Array.isArray(value) ? value : [];
}
