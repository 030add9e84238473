// Checks how Herald acts in a user's name: through the module, or with the tag registration.
import { basename } from 'node:path';
import type { Config } from '../config/load.ts';
import type { SynapseConfig } from '../config/synapse/read.ts';
import { listedTagRegistration } from '../config/synapse/settings.ts';
import { MODULE_ROUTES, ThroughModule, type Ability, type Offer } from '../matrix/through-module.ts';
import { failure, ok, warning, type Finding, type Verdict } from './finding.ts';

export const MODULE_GUIDE = 'docs/guides/module.md';

const IN_WORDS: Record<Ability, string> = {
  tag: 'tags notice rooms',
  join: 'joins users to them for auto_join',
  join_suspended: 'does that for suspended users too',
  accepted_terms: 'updates m.accepted_terms',
};

/** Whether the module does all that Herald would otherwise use the tag registration for. */
export async function moduleSuffices(config: Config): Promise<boolean> {
  const offer = await ThroughModule.from(config)?.offer();
  return offer !== undefined && suffices(offer);
}

/** What the module can and cannot do for users, and whether that leaves the tag registration any use. */
export async function checkActing(config: Config, file: SynapseConfig | undefined): Promise<Finding[]> {
  const offer = await ThroughModule.from(config)?.offer();
  if (!offer) return [];
  const removal = suffices(offer) && adviseRemoval(config, file);
  return [
    { check: 'acts for users', ...judgeOffer(config, offer) },
    ...(removal ? [{ check: 'tag registration', ...removal }] : []),
  ];
}

function suffices({ abilities }: Offer): boolean {
  return ['tag', 'join', 'accepted_terms'].every((ability) => abilities.includes(ability));
}

function judgeOffer(config: Config, offer: Offer): Verdict {
  const { homeserver, server_notices } = config;
  if (offer.failure) {
    const message = `Herald cannot act for users through the module: ${offer.failure.message}`;
    const fix = fixFor(offer.failure.status, homeserver.url);
    if (homeserver.tag_registration) return warning(`${message}\nIt uses the tag registration instead.`, fix);
    return server_notices.auto_join
      ? failure(`${message}\nTags, auto_join and m.accepted_terms wait.`, fix)
      : warning(`${message}\nTags and m.accepted_terms wait.`, fix);
  }
  const words = Object.entries(IN_WORDS).filter(([ability]) => offer.abilities.includes(ability));
  const can = `the module ${words.map(([, text]) => text).join(', ')}`;
  if (offer.lacks.length === 0) return ok(can);
  return warning(
    [can, ...offer.lacks.map((lack) => `On this version of Synapse it cannot ${lack}.`)].join('\n'),
    'Install the newest module in Synapse, and restart it. docs/reference/module.md says what happens meanwhile.',
  );
}

function fixFor(status: number | undefined, url: string): string {
  if (status === undefined) return `Check that the homeserver is up at ${url}.`;
  if (status === 401)
    return "See that the module's token is synapse_module.token, and that Synapse has loaded Herald's registration.";
  return `Install this version's module in Synapse and restart it, as in ${MODULE_GUIDE}. If ${url} is a proxy, have it forward ${MODULE_ROUTES}/ to Synapse.`;
}

function adviseRemoval({ homeserver }: Config, file: SynapseConfig | undefined): Verdict | undefined {
  const configured = homeserver.tag_registration?.path;
  const name = (file && listedTagRegistration(file)) ?? (configured && basename(configured));
  if (!name) return undefined;
  const inHerald = configured
    ? 'Remove homeserver.tag_registration from this config, and restart Herald. '
    : '';
  return warning(
    'The module does all that the tag registration is for, so it can be removed. While Synapse loads it, its token can act as any user, and it costs CPU on every chat message.',
    `${inHerald}Remove ${name} from Synapse's app_service_config_files, restart Synapse, and delete the file.`,
  );
}
