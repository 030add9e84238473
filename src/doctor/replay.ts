import type { SynapseConfig } from '../config/synapse/read.ts';
import { hasOtherAppservice, replayGrants, SKIP_HISTORY } from '../config/synapse/settings.ts';
import type { Config } from '../config/load.ts';
import { warning, type Verdict } from './finding.ts';
import { readSynapseNumbers } from './synapse-database.ts';

// Synapse takes 100 events at a time, so a position that is in use often trails by that many.
const USUAL_LAG = 100;

const POSITIONS = `SELECT stream_ordering AS reached, (SELECT max(stream_ordering) FROM events) AS newest
                   FROM appservice_stream_position`;
const COST = 'which loads the server, and Herald hears of no new event until that is done';
const REMEDY = `stop Synapse, run this in its database, and start it again:\n${SKIP_HISTORY}`;

/**
 * Synapse sends events to appservices from a stored position, which stays at 0 until it has one. So the first one
 * makes it go through its whole history. Undefined if there is nothing to say.
 * `loaded` is whether the homeserver knows Herald's token.
 */
export async function checkReplay(
  config: Config,
  file: SynapseConfig | undefined,
  loaded: boolean,
): Promise<Verdict | undefined> {
  const positions = await readSynapseNumbers(config, file, POSITIONS);
  if (positions) {
    const [reached, newest] = [positions[0] ?? 0, positions[1] ?? 0];
    const behind = newest - reached;
    if (behind <= (reached === 0 && !loaded ? 0 : USUAL_LAG)) return undefined;
    const events = `about ${behind.toLocaleString('en')} events of its history (position ${reached} of ${newest})`;
    return warning(
      loaded
        ? `Synapse has still to replay ${events} for its application services, ${COST}.`
        : `Once it loads Herald's registration, Synapse will replay ${events}, ${COST}.`,
      `Unless another application service still needs those events, ${REMEDY}`,
    );
  }
  if (loaded || (file && hasOtherAppservice(file))) return undefined;
  const toMeasure =
    config.accounts.source === 'synapse_database'
      ? `To see how far behind it is, give Herald's role this grant:\n${replayGrants('herald_ro')}`
      : !file && '--synapse-config lets doctor see how far behind it is.';
  return warning(
    `${file ? "Herald is Synapse's first application service, so" : "If Herald is Synapse's first application service,"} ` +
      `loading its registration makes Synapse replay its whole history, ${COST}.`,
    [`Before it loads the registration, ${REMEDY}`, toMeasure].filter(Boolean).join('\n'),
  );
}
