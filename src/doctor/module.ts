import { z } from 'zod';
import { locate, readSynapseConfig, type SynapseConfig } from '../config/synapse/read.ts';
import { readSynapseFile } from '../config/synapse/yaml.ts';
import { listenerUrl, type Config } from '../config/load.ts';
import { MODULE_PREFIX, type LastHello } from '../integrations/module/routes.ts';
import { readTextFile } from '../text/decode.ts';
import { checkActing, MODULE_GUIDE } from './acting.ts';
import { REPLY_WITHIN_MS, check, failure, ok, warning, type Finding, type Verdict } from './finding.ts';

const MODULE = /^herald_synapse\.(module\.)?HeraldModule$/;
// The module says hello every five minutes.
const SILENT_AFTER_MS = 11 * 60_000;
const MAX_TOKEN_BYTES = 64 * 1024;

const entries = z
  .array(z.object({ module: z.string().catch(''), config: z.record(z.string(), z.unknown()).catch({}) }))
  .catch([]);
type Entry = z.output<typeof entries>[number];

/** Checks the Synapse module. If neither side mentions it, there are no findings. */
export async function checkModule(config: Config, synapsePaths: string[] | undefined): Promise<Finding[]> {
  const token = config.synapse_module?.token;
  const file = readIfPossible(synapsePaths);
  const origin = file?.origins.modules;
  const entry = entries
    .parse(origin && readSynapseFile(origin).values.modules)
    .find(({ module }) => MODULE.test(module));
  const findings: Finding[] = [];
  if (file && (entry || token))
    findings.push(await check('module config', () => checkEntry(file, entry, config.synapse_module)));
  if (token) findings.push(await check('module', () => checkCalls(config, token)));
  return [...findings, ...(await checkActing(config, file))];
}

function readIfPossible(paths: string[] | undefined): SynapseConfig | undefined {
  try {
    return paths && readSynapseConfig(paths);
  } catch {
    // The 'synapse config' check reports why.
    return undefined;
  }
}

function checkEntry(file: SynapseConfig, entry: Entry | undefined, ours: Config['synapse_module']): Verdict {
  if (!entry) {
    return failure(
      'Synapse does not load the module, so it blocks nobody, and Herald cannot act through it.',
      `Add herald_synapse.HeraldModule to Synapse's modules, as in ${MODULE_GUIDE}, and restart it.`,
    );
  }
  const { token: written, token_path, fail_closed } = entry.config;
  const theirs =
    typeof token_path === 'string'
      ? readTextFile(locate(file, 'modules.config.token_path', token_path), {
          maxBytes: MAX_TOKEN_BYTES,
        }).trim()
      : written;
  const outcome = fail_closed === true ? 'everyone is refused' : 'nobody is blocked';
  if (!ours) {
    return failure(
      `Synapse loads the module, but Herald has no synapse_module section, so ${outcome}.`,
      "Set synapse_module.token to the module's token, and restart Herald.",
    );
  }
  if (theirs !== ours.token) {
    return failure(
      `The module's token differs from synapse_module.token, so ${outcome}.`,
      'Make them the same, and restart the side that you changed.',
    );
  }
  if (ours.block) return ok(`Synapse loads it with Herald's token; while Herald is down, ${outcome}`);
  if (fail_closed !== true)
    return ok("Synapse loads it with Herald's token; it blocks nobody, as synapse_module.block is false");
  return warning(
    'synapse_module.block is false, but the module has fail_closed, so everyone is refused while Herald is down.',
    "Remove fail_closed from the module's config, and restart Synapse.",
  );
}

async function checkCalls({ listeners }: Config, token: string): Promise<Verdict> {
  const url = listenerUrl(listeners.internal);
  const response = await fetch(`${url}${MODULE_PREFIX}/hello`, {
    headers: { authorization: `Bearer ${token}` },
    signal: AbortSignal.timeout(REPLY_WITHIN_MS),
  }).catch(() => undefined);
  if (!response)
    return warning('Herald is not running, so this was not checked.', 'Start it, and check again.');
  if (!response.ok)
    return failure('The running service does not take synapse_module.token.', 'Restart it with this config.');
  const { hello_at } = (await response.json()) as LastHello;
  if (hello_at && Date.now() - Date.parse(hello_at) < SILENT_AFTER_MS)
    return ok(`last called at ${hello_at}`);
  return failure(
    hello_at ? `The module has not called since ${hello_at}.` : 'The module has never called.',
    `If Herald has only just started, check again in ten seconds. Otherwise see that Synapse loads the module, with Herald's token and a url that leads to ${url}. Synapse's log gives the cause.`,
  );
}
