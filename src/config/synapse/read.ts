import { existsSync, readdirSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { z } from 'zod';
import { HeraldError, messageOf } from '../../runtime/errors.ts';
import { formatKeyPath, type JsonObject, type KeyPath } from '../../text/json.ts';
import { readSecret } from '../encoding.ts';
import { readSynapseFile } from './yaml.ts';

const text = z.union([z.string(), z.number()]).transform(String);
const section = z.record(z.string(), z.json());
const database = z.object({
  name: text.nullish(),
  args: section.nullish(),
  data_stores: z.array(text).nullish(),
});

const listener = z.object({
  port: z.number().nullish(),
  tls: z.boolean().nullish(),
  bind_address: text.nullish(),
  bind_addresses: z.array(text).nullish(),
  resources: z.array(z.object({ names: z.array(text).nullish() })).nullish(),
});

const schema = z.object({
  server_name: text,
  public_baseurl: text.nullish(),
  form_secret: text.nullish(),
  form_secret_path: text.nullish(),
  listeners: z.array(listener).nullish(),
  database: database.nullish(),
  databases: z.record(z.string(), database).nullish(),
  app_service_config_files: z.array(text).nullish(),
  server_notices: z.object({ system_mxid_localpart: text }).catchall(z.json()).nullish(),
  user_consent: z.object({ version: text, template_dir: text }).catchall(z.json()).nullish(),
  track_appservice_user_ips: z.json().optional(),
  limit_usage_by_mau: z.json().optional(),
  mau_stats_only: z.json().optional(),
  auto_join_rooms: z.json().optional(),
  auto_join_mxid_localpart: z.json().optional(),
});

/** The parts of Synapse's config that matter to Herald. */
export interface SynapseConfig extends z.output<typeof schema> {
  files: string[];
  /** The file that each top-level key came from. */
  origins: Record<string, string>;
  writtenVersion: string | undefined;
}

/** Reads files and folders as `synapse -c A -c B` does: a later top-level key replaces an earlier one whole. */
export function readSynapseConfig(paths: string[]): SynapseConfig {
  const files = paths.flatMap((path) => filesAt(resolve(path)));
  const merged: JsonObject = {};
  const origins: Record<string, string> = {};
  let writtenVersion: string | undefined;
  for (const file of files) {
    const read = readSynapseFile(file);
    Object.assign(merged, read.values);
    for (const key of Object.keys(read.values)) origins[key] = file;
    if ('user_consent' in read.values) writtenVersion = read.writtenVersion;
  }
  if (!merged.server_name) {
    throw new HeraldError(
      `There is no server_name in ${paths.join(', ')}. Name every file and folder that Synapse is started ` +
        'with: on Debian, homeserver.yaml and conf.d.',
    );
  }
  const { data, error } = schema.safeParse(merged);
  if (data) return { ...data, files, origins, writtenVersion };
  const path = (error.issues[0]?.path ?? []) as KeyPath;
  throw new HeraldError(
    `${origins[String(path[0])]}: ${formatKeyPath(path)} is missing, or is not the kind of value that ` +
      'Synapse takes there. Correct it.',
  );
}

/** Synapse's `form_secret`, wherever it is kept. */
export function formSecretOf(synapse: SynapseConfig): string | undefined {
  if (!synapse.form_secret_path) return synapse.form_secret ?? undefined;
  return readSecret(locate(synapse, 'form_secret_path', synapse.form_secret_path));
}

/**
 * Finds what a path in Synapse's config names. Synapse resolves it from its own working folder, which is usually
 * the config's, and its container image has that folder as /data.
 */
export function locate({ origins, files }: SynapseConfig, key: string, path: string): string {
  const origin = origins[key.split('.')[0] ?? ''];
  const folders = [...files.map((file) => dirname(file)), process.cwd()];
  const spellings = [path, path.replace(/^\/data\//, '')];
  const found = spellings.flatMap((each) => folders.map((folder) => resolve(folder, each))).find(existsSync);
  if (found) return found;
  // The path is not shown, in case a secret was written in its place.
  throw new HeraldError(
    `${origin}: what ${key} names does not exist, or may not be read by this user. Run this command from ` +
      "Synapse's working folder, as a user who can read its files.",
  );
}

/** A conf.d folder beside the files that was not named, though Synapse may well read it. */
export function unreadConfD({ files }: SynapseConfig): string | undefined {
  const folder = join(dirname(files[0] ?? ''), 'conf.d');
  return existsSync(folder) && filesAt(folder).some((file) => !files.includes(file)) ? folder : undefined;
}

function filesAt(path: string): string[] {
  try {
    if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return [path];
    const files = readdirSync(path)
      .sort()
      .map((name) => join(path, name));
    return files.filter(
      (file) => file.endsWith('.yaml') && statSync(file, { throwIfNoEntry: false })?.isFile(),
    );
  } catch (error) {
    throw new HeraldError(`${path} cannot be read (${messageOf(error)}). Check its owner and mode.`);
  }
}
