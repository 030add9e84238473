import { cutsLinks, openSource, SqlSource, type LinkCount } from '../core/accounts/index.ts';
import { count } from '../text/count.ts';
import type { Config } from '../config/load.ts';
import { readLink, type LinkFault, type Publications } from '../core/ledger/index.ts';
import { groupBy } from '../runtime/group.ts';
import type { Log } from '../runtime/log.ts';
import { Homeserver } from '../matrix/homeserver.ts';
import { CONFIG_POLICY_ID } from '../core/policies/index.ts';
import { check, failure, ok, warning, type Finding, type Verdict } from './finding.ts';

const CHECK = 'sign-up links';
const MOST_LISTED = 20;

const FAULTS: Record<LinkFault, string> = {
  'another site': "it is not one of Herald's pages under public_baseurl",
  'no page': 'Herald has no page at that address',
  'no version': 'it names no version',
  'no time': 'the query gives no consent_ts to say when it was accepted',
  'unknown policy': 'Herald has no such policy',
  'unknown version': 'Herald never published that version',
  'unknown language': 'that version is not in that language',
  scheduled: 'that version is only scheduled',
  'published later': 'that version was published only after they signed up',
};
// Such links did show a text, and many servers used one before they had Herald, so old ones need no warning.
const ORDINARY_IN_THE_PAST: (LinkFault | undefined)[] = [undefined, 'another site', 'no version'];

/** Looks at the links that `accounts.query` returns, such as MAS's `tos_uri`. With none, there is no finding. */
export async function checkSignUpLinks(
  config: Config,
  publications: Publications | undefined,
  log: Log,
): Promise<Finding[]> {
  if (config.accounts.source !== 'sql') return [];
  if (cutsLinks(config.accounts.query ?? '')) {
    const verdict = failure(
      'accounts.query cuts the version out of terms_url, so a link to no text would count as an agreement.',
      'Return `terms_url AS consent_url` in place of policy_id and consent_version, as in docs/guides/mas.md.',
    );
    return [{ check: CHECK, ...verdict }];
  }
  const source = openSource(config, new Homeserver(config), log);
  try {
    // The check of the account source reports a query that cannot be run.
    if (!(source instanceof SqlSource) || !(await source.columns().catch(() => undefined))?.consent_url)
      return [];
    if (!publications) return [{ check: CHECK, ...ok('not checked until Herald has started') }];
    const times = [publications.since, ...publications.versions.flatMap((each) => each.published_at ?? [])];
    const counted = (): Promise<LinkCount[]> => source.countLinks(times.map((time) => new Date(time)));
    return [await check(CHECK, async () => judgeLinks(await counted(), publications, config.public_baseurl))];
  } finally {
    await source.close();
  }
}

/** `links` has the most recently accepted first. */
function judgeLinks(links: LinkCount[], publications: Publications, baseUrl: string): Verdict {
  if (links.length === 0) return ok('accounts.query returns none yet');
  const judged = links.map((link) => {
    const reading = readLink(link, publications);
    if ('fault' in reading)
      return { ...link, fault: reading.fault, meaning: `no agreement, as ${FAULTS[reading.fault]}` };
    const doubt = reading.assumed ? ", taken on trust: Herald's database is newer than these sign-ups" : '';
    const meaning = `an agreement to ${reading.version} of ${reading.policy_id}${doubt}`;
    return { ...link, fault: undefined, meaning };
  });
  const faultsFirst = judged.toSorted((one, other) => Number(!one.fault) - Number(!other.fault));
  const lines = [...groupBy(faultsFirst, ({ url, meaning }) => `${url} ${meaning}`).values()].map((same) => {
    const signUps = same.reduce((sum, { rows }) => sum + rows, 0);
    return `${same[0]?.url}, ${count(signUps, 'sign-up')}: ${same[0]?.meaning}`;
  });
  const more = lines.length > MOST_LISTED ? [`and ${count(lines.length - MOST_LISTED)} more`] : [];
  const message = [...lines.slice(0, MOST_LISTED), ...more].join('\n');
  if (!judged[0]?.fault && judged.every(({ fault }) => ORDINARY_IN_THE_PAST.includes(fault)))
    return ok(message);
  return warning(
    message,
    `Set MAS's branding.tos_uri to a published version, such as ${goodLink(publications, baseUrl)}, and restart MAS.\n` +
      'Herald asks everyone whose link is no agreement. Once tos_uri is right, leave such links out of accounts.query.',
  );
}

function goodLink({ versions }: Publications, baseUrl: string): string {
  const published = versions.filter(({ published_at }) => published_at);
  const newest = published.findLast(({ policy_id }) => policy_id === CONFIG_POLICY_ID) ?? published.at(-1);
  const names = newest ? [newest.policy_id, newest.version] : ['POLICY', 'VERSION'];
  return `${baseUrl}policies/${names.map(encodeURIComponent).join('/')}`;
}
