import { join } from 'node:path';
import { DEFAULT_HOST, DEFAULT_PORTS } from '../../config/schema.ts';
import { MODULE_TOKEN_FILE, NOTICES_LOCALPART } from './registrations.ts';
import { SKIP_HISTORY } from '../../config/synapse/settings.ts';
import { yamlText } from './yaml-text.ts';

interface RegistrationStep {
  /** The start of the sentence, which names the file. */
  where: string;
  /** The registrations that the homeserver already loads. */
  listed: string[];
  /** Whether the notices user has still to be reserved. */
  reserve: boolean;
  /** False if the homeserver is known to have another appservice. */
  mayBeFirst?: boolean;
  withModule: boolean;
}

const REPLAY = `   BEFORE YOU RESTART: Synapse's first application service makes it replay the server's whole history, which
   loads the server, and Herald hears of no new event until that is done. If it has no other, stop Synapse,
   run this in its database with psql or sqlite3, and then start it. "herald doctor" says if this is needed.

${SKIP_HISTORY}

`;

const INSTALL_MODULE = `   BEFORE YOU RESTART: install the module into Synapse's Python, wherever Synapse or a worker runs, or Synapse
   will not start. From a checkout of Herald, with the pip that belongs to Synapse:

pip install ./synapse-module

   If Synapse has other modules, keep them in the list. This one blocks nobody while synapse_module.block
   is false in config.yaml.

`;

// docs/reference/module.md has the measurements.
const COSTS = `   Herald needs one of two things to mark rooms as server notices, for auto_join and for m.accepted_terms:
   - Its module (recommended). It can do only those things for a user, and adds under 1% to Synapse's CPU
     per chat message. If it blocks users, a user's first message in each minute costs 5 to 7% more. You install
     it in Synapse's Python, and it uses a few of Synapse's private calls.
   - A second registration. It needs nothing installed, but its token can act as ANY local user, and it adds
     5 to 8% to Synapse's CPU for every chat message.`;

const WITHOUT_MODULE = `
   These files use the second one, registration-tags.yaml. For the module, delete them and run this command
   again with --module, or change later as docs/guides/module.md says. To do without both, leave the file out
   above and remove homeserver.tag_registration from config.yaml.`;

export function registrationStep(
  folder: string,
  { where, listed, reserve, mayBeFirst = true, withModule }: RegistrationStep,
): string {
  const ours = ['registration.yaml', ...(withModule ? [] : ['registration-tags.yaml'])];
  const paths = [...listed, ...ours.map((name) => join(folder, name))];
  const lines = [
    'app_service_config_files:',
    ...paths.map((path) => `  - ${yamlText(path)}`),
    ...(reserve ? ['server_notices:', `  system_mxid_localpart: ${NOTICES_LOCALPART}`] : []),
    ...(withModule ? moduleEntry(folder) : []),
  ];
  return `${where}:

${lines.join('\n')}

${withModule ? INSTALL_MODULE : ''}${mayBeFirst ? REPLAY : ''}   The files have mode 600, and the homeserver's user must be able to read both that are named above: give it
   copies that it owns, or share a group and use mode 640.

${COSTS}${withModule ? '\n   These files use the module.' : WITHOUT_MODULE}`;
}

function moduleEntry(folder: string): string[] {
  return [
    'modules:',
    '  - module: herald_synapse.HeraldModule',
    '    config:',
    `      url: http://${DEFAULT_HOST}:${DEFAULT_PORTS.internal}`,
    `      token_path: ${yamlText(join(folder, MODULE_TOKEN_FILE))}`,
  ];
}

export function startStep(folder: string, synapseFiles: string[] = []): string {
  const option = folder === process.cwd() ? '' : ` -c ${quoted(join(folder, 'config.yaml'))}`;
  const compare = synapseFiles.length > 0 ? ` --synapse-config ${synapseFiles.map(quoted).join(' ')}` : '';
  return `Run "herald serve${option}", then check the set-up with\n   "herald doctor${option}${compare}".\n   The console is at http://${DEFAULT_HOST}:${DEFAULT_PORTS.internal}/console: sign in with the API token in config.yaml.`;
}

function quoted(path: string): string {
  return /^[\w./-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`;
}
