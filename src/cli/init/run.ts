import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { AppServiceRegistration } from 'matrix-appservice-bridge';
import { isScalar, parseDocument } from 'yaml';
import { baseUrl, serverName } from '../../config/values.ts';
import { packageFile } from '../../runtime/package.ts';
import { sharedFiles } from './registrations.ts';
import { registrationStep, startStep } from './steps.ts';
import { writeNewFiles } from './write-files.ts';
import { yamlText } from './yaml-text.ts';

export interface InitOptions {
  serverName: string;
  homeserverUrl: string;
  dir: string;
  /** Use the module, and write no tag registration. */
  module?: boolean;
}

const POLICY = 'policies/en/1.0.md';

export function usageProblem(options: Partial<InitOptions>): string | undefined {
  const name = serverName.optional().safeParse(options.serverName).error?.issues[0];
  if (name) return `--server-name ${name.message}`;
  const url = baseUrl.optional().safeParse(options.homeserverUrl).error?.issues[0];
  return url && `--homeserver-url ${url.message}`;
}

/** Writes a new installation's files, and returns the instructions to show. */
export function runInit(options: InitOptions): string {
  const folder = resolve(options.dir);
  const withModule = options.module ?? false;
  const files = {
    'config.yaml': configFile(options),
    ...sharedFiles(options.serverName, withModule),
    [POLICY]: readFileSync(packageFile(`config/${POLICY}`), 'utf8'),
  };
  writeNewFiles(folder, files);
  return `Wrote ${Object.keys(files).join(', ')} in ${folder}\n\n${nextSteps(folder, withModule)}`;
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
  return options.module ? switchToModule(text) : text;
}

/** Drops `tag_registration` with its comment, and uncomments the `synapse_module` section. */
function switchToModule(example: string): string {
  return example
    .replace(/^ +#.*\n +tag_registration:.*\n/m, '')
    .replace(/^#synapse_module:\n(#.*\n)+/m, (section) => section.replace(/^#/gm, ''));
}

function nextSteps(folder: string, withModule: boolean): string {
  const where =
    "Add this to the homeserver's config (homeserver.yaml for Synapse), keeping what those keys already\n" +
    '   hold, and restart the homeserver';
  return `1. ${registrationStep(folder, { where, listed: [], reserve: true, withModule })}

2. Replace the example text in ${POLICY} with your policy. Until you do, Herald publishes nothing
   and asks nobody. Your text goes out at the next start or SIGHUP, and a published version cannot change.

3. In config.yaml, choose accounts.source, so that Herald learns of your users, and set public_baseurl.

4. ${startStep(folder)}
`;
}
