import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { AppServiceRegistration } from 'matrix-appservice-bridge';
import { isScalar, parseDocument, stringify } from 'yaml';
import { baseUrl, serverName } from '../../config/values.ts';
import { packageFile } from '../../package.ts';
import { mainRegistration, NOTICES_LOCALPART, tagRegistration } from './registrations.ts';
import { writeNewFiles } from './write-files.ts';

export interface InitOptions {
  serverName: string;
  homeserverUrl: string;
  dir: string;
}

const POLICY = 'policies/en/1.0.md';

export function usageProblem(options: InitOptions): string | undefined {
  const name = serverName.safeParse(options.serverName).error?.issues[0];
  if (name) return `--server-name ${name.message}`;
  const url = baseUrl.safeParse(options.homeserverUrl).error?.issues[0];
  return url && `--homeserver-url ${url.message}`;
}

/** Writes a new installation's files, and returns the instructions to show. */
export function runInit(options: InitOptions): string {
  const folder = resolve(options.dir);
  const files = {
    'config.yaml': configFile(options),
    'registration.yaml': mainRegistration(options.serverName),
    'registration-tags.yaml': tagRegistration(options.serverName),
    [POLICY]: readFileSync(packageFile(`config/${POLICY}`), 'utf8'),
  };
  writeNewFiles(folder, files);
  return `Wrote ${Object.keys(files).join(', ')} in ${folder}\n\n${nextSteps(folder)}`;
}

// The shipped example is the template, so the two cannot drift apart. Values are spliced into its text
// because writing the document out again would move its comments.
function configFile(options: InitOptions): string {
  const values: [(string | number)[], string][] = [
    [['server_name'], options.serverName],
    [['form_secret'], AppServiceRegistration.generateToken()],
    [['homeserver', 'url'], baseUrl.parse(options.homeserverUrl)],
    [['api_tokens', 0, 'token'], AppServiceRegistration.generateToken()],
  ];
  let text = readFileSync(packageFile('config/config.example.yaml'), 'utf8');
  for (const [path, value] of values) {
    const node = parseDocument(text).getIn(path, true);
    if (!isScalar(node) || !node.range) throw new Error(`config.example.yaml lacks ${path.join('.')}`);
    text = text.slice(0, node.range[0]) + yamlText(value) + text.slice(node.range[1]);
  }
  return text;
}

function yamlText(value: string): string {
  return stringify(value, { lineWidth: 0 }).trimEnd();
}

function nextSteps(folder: string): string {
  const config = join(folder, 'config.yaml');
  const option = folder === process.cwd() ? '' : ` -c ${/^[\w./-]+$/.test(config) ? config : `"${config}"`}`;
  return `1. Add this to the homeserver's config (homeserver.yaml for Synapse), and restart the homeserver:

app_service_config_files:
  - ${yamlText(join(folder, 'registration.yaml'))}
  - ${yamlText(join(folder, 'registration-tags.yaml'))}
server_notices:
  system_mxid_localpart: ${NOTICES_LOCALPART}

   Where those keys exist already, add to them. The files have mode 600, and the homeserver's user must
   be able to read both registrations: give it copies that it owns, or share a group and use mode 640.

   The token in registration-tags.yaml can act as any local user. Herald needs it to mark rooms as server
   notices. To do without, leave it out above and remove homeserver.tag_registration from config.yaml.

2. Replace the example text in ${POLICY} with your policy. A published version cannot change.

3. In config.yaml, choose accounts.source, so that Herald learns of your users, and set public_baseurl.

4. Run "herald serve${option}", then check the set-up with "herald doctor${option}".
`;
}
