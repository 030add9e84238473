import assert from 'node:assert/strict';
import { Visitor } from '../../test/harness/signin.ts';
import { secondsFor } from '../result.ts';
import type { Site } from './release.ts';

export interface ConsoleTimes {
  chart: number;
  /** The slowest of the filters that match nobody. */
  filter: { seconds: number; query: string };
}

const BEHIND = 'behind=privacy_policy';
const ACCEPTED = 'accepted=privacy_policy';
const MATCHING_NOBODY = [
  'q=nobody+at+all',
  'q=%C3%84rger',
  'state=exempt&q=user',
  'state=deactivated&q=nobody',
  `${ACCEPTED}&q=nobody`,
  `${ACCEPTED}&state=exempt`,
  `${BEHIND}&q=nobody`,
  `${BEHIND}&${ACCEPTED}&state=active&q=user`,
  `${BEHIND}&group=read`,
  `${BEHIND}&group=unreachable`,
  `${BEHIND}&reason=queued`,
  `${BEHIND}&group=emailed&reason=locked&state=active&q=user`,
];

/** Once 2.0 is paused, with a delivery for everyone: before anyone has agreed to it, and after 85% have. */
export async function timeConsole(site: Site): Promise<Record<'behind' | 'agreed', ConsoleTimes>> {
  const behind = await visit(site);
  // In no order of user id, as people agree on a real server.
  await site.own.query(
    `INSERT INTO ledger (user_id, policy_id, action, version, version_key, method, happened_at, recorded_at)
     SELECT user_id, policy_id, 'accept', v.version, v.version_key, 'consent_page',
       published_at + random() * (now() - published_at), now()
     FROM ledger JOIN policy_versions v USING (policy_id) WHERE v.version = '2.0' ORDER BY 7`,
  );
  await site.own.query('VACUUM ANALYZE ledger');
  return { behind, agreed: await visit(site) };
}

/** Restarts Herald, so that it has counted nothing, and then does what a browser would. */
async function visit({ herald }: Site): Promise<ConsoleTimes> {
  await herald.stop();
  await herald.start();
  const visitor = new Visitor(`${herald.internalUrl}/console`);
  await visitor.signInWithToken(herald.apiToken);
  const textAt = async (path: string): Promise<string> => (await visitor.get(path)).text();

  const chart = await secondsFor(async () => {
    const page = await textAt('');
    assert.match(page.includes('chart-line') ? page : await textAt('/overview/acceptance'), /chart-line/);
  });
  // The other panels are still being counted.
  await Promise.all([textAt('/overview/reach'), textAt('/overview/deliveries')]);

  let filter = { seconds: 0, query: '' };
  for (const query of MATCHING_NOBODY) {
    const seconds = await secondsFor(async () =>
      assert.match(await textAt(`/people?${query}`), /Nobody matches/),
    );
    if (seconds > filter.seconds) filter = { seconds, query };
  }
  return { chart, filter };
}
