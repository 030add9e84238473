import { createHmac } from 'node:crypto';
import { join } from 'node:path';
import {
  createHerald,
  freePort,
  queryPostgres,
  startPostgres,
  startSynapse,
  type Herald,
} from '../test/harness/index.ts';
import { SERVER_NAME } from '../test/harness/synapse.ts';
import { requestsPerSecond, type Call } from './http-load.ts';
import { percentile, progress, type Result, type Section } from './result.ts';

const CONNECTIONS = 64;
const TARGET = 5;
const FORM_SECRET = 'the-form-secret-of-this-benchmark';
const METHODS = ['GET', 'POST'] as const;
const BROWSER = { 'accept-language': 'en-GB,en;q=0.9' };
const FORM = { ...BROWSER, 'content-type': 'application/x-www-form-urlencoded' };

const CLAUSES = Array.from({ length: 20 }, (_, index) => ({
  heading: `Clause ${index + 1}`,
  text: 'We keep your messages, your address and your devices for as long as you have an account. '.repeat(4),
}));
const FILES = {
  'template/en/1.0.html': `<!doctype html>
<html lang="en"><head><title>Privacy policy</title></head><body><h1>Privacy policy</h1>
${CLAUSES.map(({ heading, text }) => `<h2>${heading}</h2><p>${text}</p>`).join('\n')}
{% if has_consented %}<p>You have agreed.</p>{% elif not public_version %}
<form method="post" action="consent">
<input type="hidden" name="v" value="{{ version }}"><input type="hidden" name="u" value="{{ user }}">
<input type="hidden" name="h" value="{{ userhmac }}"><button>Agree</button></form>
{% endif %}</body></html>`,
  'template/en/success.html': '<!doctype html><html lang="en"><title>Done</title><p>Thank you</p></html>',
  'markdown/en/1.0.md': `# Privacy policy\n\n${CLAUSES.map(({ heading, text }) => `## ${heading}\n\n${text}`).join('\n\n')}`,
};

type Method = (typeof METHODS)[number];

interface Side {
  name: string;
  origin: string;
  database: string;
  /** Users in each round, chosen so that a round takes each side about as long. */
  users: number;
  countAgreements: string;
  rates: Record<Method, number[]>;
}

export const measure: Section = async ({ quick }) => {
  // One more comes first, to warm up, and is not counted.
  const rounds = quick ? 1 : 3;
  const userIds = `(SELECT '@user' || n || ':${SERVER_NAME}' AS id FROM generate_series(0, ${quick ? 20_000 : 100_000}) n) ids`;
  const stops: (() => Promise<unknown>)[] = [];
  try {
    const postgres = await startPostgres({ durable: true });
    stops.push(() => postgres.stop());
    const [port, database] = [await freePort(), await postgres.createDatabase()];
    const prepareHerald = async (template_dir: string): Promise<{ herald: Herald; own: string }> => {
      const own = await postgres.createDatabase();
      const config = {
        database: own,
        form_secret: FORM_SECRET,
        homeserver: { admin_token: null },
        accounts: { source: 'manual', database_url: null },
        // With no notice to send, the page is all that either side works on.
        user_consent: { template_dir, version: '1.0', server_notice_content: null },
      };
      const herald = await createHerald({ homeserverUrl: `http://127.0.0.1:${port}`, files: FILES, config });
      stops.push(() => herald.stop());
      return { herald, own };
    };
    const [template, markdown] = [await prepareHerald('template'), await prepareHerald('markdown')];
    const synapse = await startSynapse({
      port,
      databaseUrl: database,
      registrations: [template.herald.registrationPath],
      config: {
        form_secret: FORM_SECRET,
        user_consent: { template_dir: join(template.herald.dir, 'template'), version: '1.0' },
        listeners: [
          {
            port,
            bind_addresses: ['127.0.0.1'],
            type: 'http',
            resources: [{ names: ['client', 'consent'] }],
          },
        ],
      },
    });
    stops.push(() => synapse.kill());
    await queryPostgres(
      database,
      `INSERT INTO users (name, creation_ts) SELECT id, 1 FROM ${userIds}; ANALYZE users`,
    );
    const peer: Side = {
      name: 'Synapse',
      origin: synapse.url,
      database,
      users: 1000,
      countAgreements: "SELECT count(*) FROM users WHERE consent_version = '1.0'",
      rates: { GET: [], POST: [] },
    };
    const sides: Side[] = [];
    // Both are the same appservice to Synapse.
    markdown.herald.configure({ homeserver: { registration: template.herald.registrationPath } });
    for (const [name, { herald, own }] of Object.entries({
      'the same template': template,
      'built-in Markdown page': markdown,
    })) {
      await herald.start();
      await queryPostgres(own, `INSERT INTO accounts (user_id) SELECT id FROM ${userIds}; ANALYZE accounts`);
      const countAgreements = "SELECT count(*) FROM agreements WHERE method = 'consent_page'";
      sides.push({
        name,
        origin: herald.publicUrl,
        database: own,
        users: 8000,
        countAgreements,
        rates: { GET: [], POST: [] },
      });
    }
    for (let round = 0; round <= rounds; round++) {
      for (const side of [peer, ...sides]) await runRound(side, round);
    }
    return sides.flatMap((side, index) => METHODS.map((method) => compare(side, peer, method, index === 0)));
  } finally {
    for (const stop of stops.reverse()) await stop();
  }
};

/** Users whom this side has not seen each open the page, and then each agree. */
async function runRound(side: Side, round: number): Promise<void> {
  const localparts = Array.from({ length: side.users }, (_, index) => `user${round * side.users + index}`);
  for (const method of METHODS) {
    const calls = localparts.map((u) => callFor(method, u));
    const rate = await requestsPerSecond(side.origin, calls, CONNECTIONS);
    progress(`${side.name}, ${method}, ${round ? `round ${round}` : 'warming up'}: ${Math.round(rate)}/s`);
    if (round > 0) side.rates[method].push(rate);
  }
  const [row] = await queryPostgres<{ count: string }>(side.database, side.countAgreements);
  const acknowledged = (round + 1) * side.users;
  if (Number(row?.count) !== acknowledged) {
    throw new Error(
      `${side.name}: ${acknowledged} agreements were acknowledged, and ${row?.count} recorded.`,
    );
  }
}

function callFor(method: Method, u: string): Call {
  const h = createHmac('sha256', FORM_SECRET).update(u).digest('hex');
  return method === 'GET'
    ? { method, path: `/_matrix/consent?u=${u}&h=${h}`, headers: BROWSER, expected: `value="${h}"` }
    : { method, path: '/_matrix/consent', headers: FORM, body: `u=${u}&h=${h}&v=1.0`, expected: 'Thank you' };
}

function compare(side: Side, peer: Side, method: Method, hasTarget: boolean): Result {
  const [own, theirs] = [percentile(side.rates[method], 0.5), percentile(peer.rates[method], 0.5)];
  return {
    measure: `Consent page ${method}, ${side.name}, ${CONNECTIONS} connections`,
    result: `${(own / theirs).toFixed(1)}x: ${Math.round(own)} requests/s, Synapse ${Math.round(theirs)}`,
    ...(hasTarget && { target: `${TARGET}x`, met: own >= TARGET * theirs }),
  };
}
