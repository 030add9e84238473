import { join } from 'node:path';
import { DEFAULT_HOST, DEFAULT_PORTS } from '../../config/schema.ts';
import { NOTICES_LOCALPART } from './registrations.ts';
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
}

const REPLAY = `   BEFORE YOU RESTART: Synapse's first application service makes it replay the server's whole history, which
   loads the server, and Herald hears of no new event until that is done. If it has no other, stop Synapse,
   run this in its database with psql or sqlite3, and then start it. "herald doctor" says if this is needed.

${SKIP_HISTORY}

`;

export function registrationStep(
  folder: string,
  { where, listed, reserve, mayBeFirst = true }: RegistrationStep,
): string {
  const paths = [...listed, join(folder, 'registration.yaml'), join(folder, 'registration-tags.yaml')];
  const lines = [
    'app_service_config_files:',
    ...paths.map((path) => `  - ${yamlText(path)}`),
    ...(reserve ? ['server_notices:', `  system_mxid_localpart: ${NOTICES_LOCALPART}`] : []),
  ];
  return `${where}:

${lines.join('\n')}

${mayBeFirst ? REPLAY : ''}   The files have mode 600, and the homeserver's user must be able to read both registrations: give it
   copies that it owns, or share a group and use mode 640.

   The token in registration-tags.yaml can act as any local user. Herald needs it to mark rooms as server
   notices. To do without, leave it out above and remove homeserver.tag_registration from config.yaml.`;
}

export function startStep(folder: string, synapseFiles: string[] = []): string {
  const option = folder === process.cwd() ? '' : ` -c ${quoted(join(folder, 'config.yaml'))}`;
  const compare = synapseFiles.length > 0 ? ` --synapse-config ${synapseFiles.map(quoted).join(' ')}` : '';
  return `Run "herald serve${option}", then check the set-up with\n   "herald doctor${option}${compare}".\n   The console is at http://${DEFAULT_HOST}:${DEFAULT_PORTS.internal}/console: sign in with the API token in config.yaml.`;
}

function quoted(path: string): string {
  return /^[\w./-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`;
}
