import { formSecretOf, readSynapseConfig, type SynapseConfig } from '../config/synapse/read.ts';
import type { Config } from '../config/load.ts';
import { compileConsentContent, ConsentLinks } from '../core/consent/index.ts';
import { probeLink } from '../integrations/relay/relay.ts';
import type { TakeoverStatus } from '../integrations/relay/status.ts';
import { messageOf } from '../runtime/errors.ts';
import { SECRET_DIFFERS, SynapseConsent } from '../matrix/synapse-consent.ts';
import { compareVersions, isNewer } from '../core/policies/index.ts';
import { check, failure, ok, warning, type Finding, type Verdict } from './finding.ts';
import { checkSideEffects } from './homeserver.ts';
import { checkSecondRooms, checkStyle } from './rooms.ts';

const RECENTLY_MS = 86_400_000;
const STOP_SYNAPSE = "Remove server_notice_content from Synapse's user_consent, and restart Synapse.";

interface Evidence {
  config: Config;
  /** Synapse's own config, if it was named. */
  file: SynapseConfig | undefined;
  status: TakeoverStatus | undefined;
}

/** Compares Herald with Synapse's settings, and with its own consent feature if there is a sign of that. */
export async function checkTakeover(
  config: Config,
  synapsePaths: string[] | undefined,
  readStatus: (() => Promise<TakeoverStatus>) | undefined,
): Promise<Finding[]> {
  const findings: Finding[] = [];
  const add = async (name: string, run: () => Promise<Verdict> | Verdict): Promise<void> =>
    void findings.push(await check(name, run));
  const evidence: Evidence = { config, file: undefined, status: undefined };
  if (synapsePaths)
    await add('synapse config', () => checkFile(config, (evidence.file = readSynapseConfig(synapsePaths))));
  const theirNotices = evidence.file?.server_notices;
  if (theirNotices) await add('synapse style', () => checkStyle(config, theirNotices));
  if (theirNotices && evidence.file?.limit_usage_by_mau)
    await add('second rooms', () => checkSecondRooms(config));
  const ownFile = evidence.file?.server_name === config.server_name ? evidence.file : undefined;
  findings.push(...(await checkSideEffects(config, ownFile)));

  const synapse = new SynapseConsent(config);
  const relaying = config.user_consent?.relay_to_synapse ?? false;
  const live = await synapse.version().catch((error: unknown) => ({ problem: messageOf(error) }));
  const version = typeof live === 'string' ? live : evidence.file?.user_consent?.version;
  if (version === undefined) {
    if (!relaying) return findings;
    await add('relay', () =>
      typeof live === 'object' && live
        ? failure(
            `Agreements cannot be relayed: ${live.problem}`,
            'Check homeserver.url, and that Synapse is up.',
          )
        : warning('Synapse has no user_consent to relay to.', 'Set user_consent.relay_to_synapse to false.'),
    );
    return findings;
  }

  let unread: string | undefined;
  evidence.status = await readStatus?.().catch((error: unknown) => void (unread = messageOf(error)));
  await add('synapse version', () => checkVersion(evidence, version));
  if (typeof live === 'string') await add('synapse page', () => checkPage(config, synapse, relaying));
  await add('synapse notices', () => checkNotices(evidence));
  await add('relay', () => (unread && relaying ? failure(unread) : checkRelay(evidence, relaying)));
  return findings;
}

function checkFile(config: Config, file: SynapseConfig): Verdict {
  if (file.server_name !== config.server_name)
    return failure(`That is the config of ${file.server_name}.`, `Name the config of ${config.server_name}.`);
  const [theirs, ours] = [file, config].map((side) => side.server_notices?.system_mxid_localpart);
  if (theirs !== undefined && theirs !== ours) {
    return failure(
      `Synapse's notices user is ${theirs} and Herald's is ${ours}, so users get a room from each.`,
      `Set sender_localpart and the namespace in ${config.homeserver.registration.path} to ${theirs}, and restart both.`,
    );
  }
  const secret = formSecretOf(file);
  if (secret !== undefined && secret !== config.form_secret) {
    if (file.user_consent) return failure(...SECRET_DIFFERS);
    return warning(
      "Synapse's form_secret differs from Herald's, so any consent link that Synapse once sent no longer works.",
      `If it sent some: ${SECRET_DIFFERS[1]}`,
    );
  }
  return ok(`has the same server name and notices user${secret ? ', and the same form_secret' : ''}`);
}

function checkVersion({ config, file, status }: Evidence, theirs: string): Verdict {
  const versions = [...(status?.versions ?? [])];
  const configured = config.user_consent?.version;
  const names = (): string[] => versions.map(({ version }) => version);
  // The next start publishes the config's version, unless it is an older one.
  if (configured && names().every((name) => compareVersions(configured, name) > 0))
    versions.push({ version: configured, asks: true });

  const written = file?.user_consent && file.writtenVersion;
  if (written && written !== file.user_consent?.version && names().includes(written)) {
    return failure(
      `Synapse reads its unquoted version ${written} as ${file.user_consent?.version}, and Herald as ${written}.`,
      `Write it as '${written}' in Synapse's config, give Synapse a template of that name, and restart it.`,
    );
  }
  if (file && file.user_consent?.version !== theirs)
    return warning(
      `Synapse runs with version ${theirs}, which its config no longer has.`,
      'Restart Synapse.',
    );
  const ours = names().at(-1);
  if (ours === undefined || isNewer(theirs, ours, names())) {
    return failure(
      `Synapse asks for version ${theirs} and Herald has ${ours ?? 'none'}, so agreeing on Herald's page lifts no block.`,
      `Publish ${theirs} in Herald, or put Synapse's user_consent.version back.`,
    );
  }
  if (theirs === ours) return ok(`both ask for ${ours}`);
  const position = names().indexOf(theirs);
  if (position >= 0 && versions.slice(position + 1).every(({ asks }) => !asks))
    return ok(`Synapse asks for ${theirs}, and Herald has only minor versions since`);
  return warning(
    `Synapse asks for version ${theirs} and Herald for ${ours}, so Synapse blocks and registers by the older one.`,
    `Set Synapse's user_consent.version to '${ours}', in quotes, give it a template of that name, and restart it.`,
  );
}

async function checkPage(config: Config, synapse: SynapseConsent, relaying: boolean): Promise<Verdict> {
  if (!config.form_secret) return failure(...SECRET_DIFFERS);
  const links = new ConsentLinks(config.public_baseurl, config.form_secret, config.server_name);
  const responder = await synapse.identify(probeLink(links));
  if (responder === 'synapse') return ok(`${synapse.url} takes links signed with Herald's form_secret`);
  return (relaying || responder === 'other_secret' ? failure : warning)(...synapse.explain(responder));
}

function checkNotices({ config, file, status }: Evidence): Verdict {
  if (!compileConsentContent(config).notice) return ok('Herald sends no consent notice, so nobody gets two');
  if (file) {
    return file.user_consent?.server_notice_content
      ? failure('Synapse sends consent notices too, so users can be asked twice.', STOP_SYNAPSE)
      : ok('Synapse leaves consent notices to Herald');
  }
  const toldAt = status?.synapse_told_at;
  if (!toldAt || Date.now() - Date.parse(toldAt) > RECENTLY_MS)
    return ok('none seen from Synapse in the last day; --synapse-config tells for certain');
  return warning(
    `Synapse sends consent notices too, last seen at ${new Date(toldAt).toISOString()}, so users can be asked twice.`,
    `${STOP_SYNAPSE} This clears a day after the last one.`,
  );
}

function checkRelay({ file, status }: Evidence, relaying: boolean): Verdict {
  if (!relaying) {
    return (file?.user_consent?.block_events_error ? failure : warning)(
      "Synapse's user_consent is on, but it never hears of agreements made in Herald, so any block stays.",
      "Set user_consent.relay_to_synapse to true, or remove Synapse's user_consent section.",
    );
  }
  const { waiting = 0, stuck = 0, problem } = status?.relays ?? {};
  if (stuck === 0) return ok(`on, with ${waiting} waiting`);
  return failure(
    `Agreements stuck on their way to Synapse: ${stuck}.${problem ? ` ${problem}` : ''}`,
    'Keep Herald running and mend the cause; nothing is lost meanwhile. docs/guides/takeover.md lists the causes.',
  );
}
