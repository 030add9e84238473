// Rules that span several keys. They read the unvalidated values, so that one run reports everything.
import { isJsonObject, type Json, type KeyPath } from '../text/json.ts';
import type { CheckedFile } from './check-file.ts';
import type { Problems } from './problems.ts';
import type { Registration } from './registration.ts';
import { DEFAULT_HOST, DEFAULT_PORTS, type Settings } from './schema.ts';

/** The key on the left, when it has that value (or any), needs the key on the right, or the one in `or`. */
const NEEDS: { key: string; value?: Json; needs: string; or?: string }[] = [
  { key: 'user_consent', needs: 'form_secret' },
  { key: 'user_consent.version', needs: 'user_consent.template_dir' },
  { key: 'user_consent.template_dir', needs: 'user_consent.version' },
  { key: 'accounts.source', value: 'synapse_database', needs: 'accounts.database_url' },
  { key: 'accounts.source', value: 'sql', needs: 'accounts.database_url' },
  { key: 'accounts.source', value: 'sql', needs: 'accounts.query' },
  { key: 'accounts.source', value: 'synapse_admin_api', needs: 'homeserver.admin_token' },
  { key: 'server_notices.made_by_synapse', value: true, needs: 'homeserver.admin_token' },
  {
    key: 'server_notices.auto_join',
    value: true,
    needs: 'synapse_module',
    or: 'homeserver.tag_registration',
  },
];

export function valueAt(raw: Json | undefined, path: KeyPath): Json | undefined {
  return path.reduce((value, key) => (isJsonObject(value) ? value[key] : undefined), raw);
}

export function checkRules(raw: Json, problems: Problems): void {
  for (const { key, value, needs, or } of NEEDS) {
    const actual = valueAt(raw, key.split('.'));
    const applies = value === undefined ? actual !== undefined : actual === value;
    if (!applies || [needs, or].some((each) => each && valueAt(raw, each.split('.')) !== undefined)) continue;
    const reason = value === undefined ? key : `${key}: ${JSON.stringify(value).replaceAll('"', '')}`;
    const fix = or ? `Add it, or ${or}.` : 'Add it.';
    problems.add(needs.split('.'), `is missing, and "${reason}" needs it. ${fix}`, key.split('.'));
  }
  checkTokensDiffer(raw, problems);
  checkListenersDiffer(raw, problems);
  checkUsers(raw, problems, ['user_consent', 'exempt_users'], exemptUserProblem);
  for (const role of ['admin', 'policy_owner', 'viewer'])
    checkUsers(raw, problems, ['console', 'roles', role], roleHolderProblem);
}

function checkTokensDiffer(raw: Json, problems: Problems): void {
  for (const key of ['name', 'token']) {
    const values = listAt(raw, ['api_tokens']).map((entry) => valueAt(entry, [key]));
    values.forEach((value, index) => {
      const first = values.indexOf(value);
      if (typeof value !== 'string' || first === index) return;
      problems.add(['api_tokens', index, key], `is the same as in api_tokens[${first}]. Change one.`);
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
  const hostOf = (name: string): Json => valueAt(raw, ['listeners', name, 'host']) ?? DEFAULT_HOST;
  const hosts = [hostOf('public'), hostOf('internal')];
  const overlap = hosts[0] === hosts[1] || hosts.includes('0.0.0.0') || hosts.includes('::');
  if (overlap && portOf('public') === portOf('internal') && portOf('public') !== 0) {
    problems.add(['listeners', 'internal', 'port'], "is also the public listener's port. Give each its own.");
  }
}

type UserCheck = (entry: string, serverName: string) => string | undefined;

function checkUsers(raw: Json, problems: Problems, path: KeyPath, problemWith: UserCheck): void {
  const serverName = valueAt(raw, ['server_name']);
  listAt(raw, path).forEach((entry, index) => {
    const problem =
      typeof entry === 'string' && typeof serverName === 'string' && problemWith(entry, serverName);
    if (problem) problems.add([...path, index], problem);
  });
}

function exemptUserProblem(entry: string, serverName: string): string | undefined {
  const server = /^@[^:\0]*:(\S+)$/.exec(fullIdGlob(entry, serverName))?.[1];
  if (!server || isNotOneName(entry))
    return "is not a user id, localpart or glob. Give one per entry, like 'bot-*'.";
  if (server === serverName || /[*?]/.test(server)) return undefined;
  return `is not on ${serverName}, so it is never asked. Correct or remove it.`;
}

function roleHolderProblem(entry: string, serverName: string): string | undefined {
  const userId = entry.startsWith('@') ? entry : `@${entry}:${serverName}`;
  const server = isNotOneName(entry) ? undefined : /^@[^:\0@*?,]*:(\S+)$/.exec(userId)?.[1];
  if (server === serverName) return undefined;
  const cause =
    server && entry === userId ? `is not on ${serverName}, so cannot sign in` : 'is not a user id';
  return `${cause}. Give one user per entry, like alice or '@alice:${serverName}'.`;
}

/** Blank, or more than one name. A historical id may hold a space, and is then written in full. */
function isNotOneName(entry: string): boolean {
  return /^@.*:/.test(entry) ? /\s@/.test(entry) : /\s|^@?(:|$)/.test(entry);
}

/** `bot-*`, `@bot-*` and `@bot-*:example.org` all mean the last. */
export function fullIdGlob(entry: string, serverName: string): string {
  return `@${entry.replace(/^@/, '')}${entry.includes(':') ? '' : `:${serverName}`}`;
}

/** Checks that the config, the main registration and the tag registration agree. */
export function checkRegistrations(
  config: CheckedFile<Settings>,
  main: Registration,
  tagFile?: CheckedFile<Registration>,
): void {
  const path = ['server_notices', 'system_mxid_localpart'];
  const sender = main.sender_localpart;
  if ((valueAt(config.raw, path) ?? sender) !== sender)
    config.problems.add(
      path,
      `differs from sender_localpart (${sender}) in ${main.path}. Make them the same.`,
    );
  if (!tagFile?.value) return;
  const { value: tags, problems } = tagFile;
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
