import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import formbody from '@fastify/formbody';
import { afterAll } from '@jest/globals';
import { pino } from 'pino';
import { parse, stringify } from 'yaml';
import { loadConfig } from '../../src/config/load.ts';
import { claim, record } from '../../src/core/delivery/outbox.ts';
import { createListener } from '../../src/http/listener.ts';
import { createPlanner } from '../../src/core/notices/planner.ts';
import { linkNotice } from '../../src/web/signin/link-notice.ts';
import { startProviders } from '../../src/web/signin/providers/start.ts';
import { requireSignIn } from '../../src/web/signin/routes.ts';
import { siteOf } from '../../src/web/signin/site.ts';
import { Visitor } from '../harness/signin.ts';
import { scratch } from '../unit/config/scratch.ts';
import { consentWorld } from './consent-world.ts';

export const TOKEN = 'a-token-of-at-least-sixteen-characters';

const listeners = [];
afterAll(() => Promise.all(listeners.map((listener) => listener.close())));

export function configWith(settings = {}, files = {}) {
  const shipped = (name) => readFileSync(name, 'utf8').replaceAll('change-me', '0123456789abcdef');
  const { user_consent, ...example } = parse(
    shipped('config/config.example.yaml').replace(/^ +tag_registration:.*/m, ''),
  );
  const own = {
    api_tokens: [{ name: 'ci', role: 'viewer', token: TOKEN }],
    console: { roles: { admin: ['ann'] } },
  };
  const folder = scratch({
    'config.yaml': stringify({ ...example, ...own, ...settings }),
    'registration.yaml': shipped('registration.yaml.example'),
    ...files,
  });
  return loadConfig(join(folder, 'config.yaml'));
}

export const providerOf = (name, hooks) => ({
  name,
  where: name,
  Class: function () {
    return hooks;
  },
});

/** Both sites behind sign-in, with the test as clock and courier. Everyone's password is "right". */
export async function signInWorld(db, { settings = {}, modules = undefined } = {}) {
  const world = await consentWorld(db);
  const config = configWith(settings);
  const logged = [];
  const log = pino({ level: 'debug' }, { write: (line) => logged.push(line) });
  const basics = { config, db, log, clock: world.now, mirror: world.mirror, wake() {} };
  const usual = [
    providerOf('right', { checkPassword: (_user, password) => password === 'right' }),
    { name: 'notice_link' },
    { name: 'api_token' },
  ];
  const parts = { ...basics, providers: await startProviders(modules ?? usual, basics) };
  const listener = createListener(log, { trustProxy: true });
  for (const name of ['console', 'account']) {
    listener.register(
      async (scope) => {
        await scope.register(formbody);
        await requireSignIn(scope, parts, siteOf(config, name));
        scope.all('/', async ({ session }) => session);
        scope.get('/deep', async () => 'deep');
      },
      { prefix: `/${name}` },
    );
  }
  listeners.push(listener);
  const url = await listener.listen({ host: '127.0.0.1', port: 0 });
  const planner = createPlanner({ ...parts, kinds: { signin: linkNotice(parts) } });
  let visitors = 0;

  return {
    ...world,
    parts,
    logged,
    /** Each says that it comes from a documentation address of its own. */
    visitor(site = 'account', host = ++visitors) {
      const visitor = new Visitor(`${url}/${site}`);
      visitor.headers['x-forwarded-for'] = `192.0.2.${host}`;
      return visitor;
    },
    /** Empties the queue, and answers the path and query of each link that would have been sent. */
    async links() {
      const batch = await claim(db, 100);
      const decisions = (await planner(batch)).map(({ decision }) => decision);
      await record(
        db,
        batch.map((each, index) => ({ ...each, state: decisions[index].content ? 'sent' : 'skipped' })),
      );
      return decisions.flatMap(({ content }) => /\/signin\/link\S+/.exec(content?.body) ?? []);
    },
  };
}
