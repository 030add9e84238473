import { existsSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { dirname, resolve } from 'node:path';
import { HeraldError } from '../runtime/errors.ts';
import type { KeyPath } from '../text/json.ts';
import { checkFile } from './check-file.ts';
import type { EncodingNote } from './encoding.ts';
import { problemsError } from './problems.ts';
import { checkRegistration, type Registration } from './registration.ts';
import { checkModuleToken, checkRegistrations, checkRules, fullIdGlob, valueAt } from './rules.ts';
import { configSchema, type Settings } from './schema.ts';

export type { Registration };

/** The config file with defaults filled in, paths absolute, durations in milliseconds and secrets read. */
export interface Config extends Omit<Settings, 'homeserver'> {
  /** Always ends in a slash. */
  public_baseurl: string;
  homeserver: Omit<Settings['homeserver'], 'registration' | 'tag_registration'> & {
    registration: Registration;
    tag_registration?: Registration;
  };
  server_notices: Settings['server_notices'] & { system_mxid_localpart: string };
  /** The config file. */
  path: string;
  /** Set if the file is not in Unicode, and that affects a value. */
  encoding?: EncodingNote;
  /** "file:line: dotted.key", to start a message about that key. */
  locate: (keyPath: KeyPath) => string;
}

/** Reads a config file and its registrations, or throws one error that lists every problem in them. */
export function loadConfig(path: string): Config {
  const file = resolve(path);
  if (!existsSync(file)) {
    throw new HeraldError(`There is no config file at ${file}. Name one with -c, or run "herald init".`);
  }
  const checked = checkFile(file, configSchema(dirname(file)));
  const { raw, value: settings, problems } = checked;
  const [main, tags] = ['registration', 'tag_registration'].map((key) => {
    const name = valueAt(raw, ['homeserver', key]);
    if (typeof name !== 'string') return undefined;
    return problems.catch(['homeserver', key], () => checkRegistration(resolve(dirname(file), name)));
  });

  if (raw !== undefined) checkRules(raw, problems);
  if (main?.value) checkRegistrations(checked, main.value, tags);
  if (settings) checkModuleToken(settings, [main?.value, tags?.value], problems);

  const found = [checked, main, tags].flatMap((each) => each?.problems.list() ?? []);
  if (found.length > 0 || !settings || !main?.value) throw problemsError(found);

  const consent = settings.user_consent;
  return {
    ...settings,
    public_baseurl: `${settings.public_baseurl ?? listenerUrl(settings.listeners.public)}/`,
    homeserver: { ...settings.homeserver, registration: main.value, tag_registration: tags?.value },
    server_notices: { ...settings.server_notices, system_mxid_localpart: main.value.sender_localpart },
    user_consent: consent && {
      ...consent,
      exempt_users: consent.exempt_users.map((entry) => fullIdGlob(entry, settings.server_name)),
    },
    path: file,
    encoding: checked.encoding,
    locate: (keyPath) => problems.locate(keyPath),
  };
}

/** The URL at which this machine reaches a listener, with no trailing slash. */
export function listenerUrl({ host, port }: { host: string; port: number }): string {
  const reachable = host === '0.0.0.0' ? '127.0.0.1' : host === '::' ? '::1' : host;
  return `http://${isIPv6(reachable) ? `[${reachable}]` : reachable}:${port}`;
}
