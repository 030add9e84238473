import { hash } from 'node:crypto';
import { afterAll } from '@jest/globals';
import { pino } from 'pino';
import { readAccounts } from '../../src/core/accounts/store.ts';
import { createListener } from '../../src/http/listener.ts';
import { identityService } from '../../src/web/identity/routes.ts';
import { issueToken } from '../../src/integrations/terms/tokens.ts';
import { askIdentity } from '../harness/identity.ts';
import { startJsonServer } from '../harness/json-server.ts';
import { startSmtp } from '../harness/smtp.ts';
import { configWith } from './signin-world.ts';

const stops = [];
afterAll(() => Promise.all(stops.map((stop) => stop())));

/** The identity service on a real database and SMTP server, with a clock that the test moves. */
export async function identityWorld(db, identity = {}, settings = {}) {
  const [smtp, webhook, resolver] = await Promise.all([startSmtp(), startJsonServer(), startJsonServer()]);
  const config = configWith({
    ...settings,
    email: { smtp_url: smtp.url, from: 'notices@example.org' },
    identity: {
      enabled: true,
      sms: {
        webhook_url: `${webhook.url}/send?key=in-the-url`,
        token: 'for-the-webhook',
        countries: ['GB', 'DE'],
      },
      did_resolver_url: resolver.url,
      next_link_origins: ['https://app.example.org'],
      ...identity,
    },
  });
  const logged = [];
  const log = pino({}, { write: (line) => logged.push(line) });
  const world = { db, config, smtp, webhook, resolver, logged, now: new Date(), user, lookUp };
  const mirror = { refresh: async (userIds) => ({ accounts: await readAccounts(db, userIds) }) };
  const listener = createListener(log);
  listener.register((scope) => identityService(scope, { config, db, log, mirror, clock: () => world.now }));
  world.url = await listener.listen({ host: '127.0.0.1', port: 0 });
  world.pass = (hours) => (world.now = new Date(world.now.getTime() + hours * 3_600_000));
  stops.push(() => listener.close(), smtp.stop, webhook.stop, resolver.stop);

  let users = 0;
  /** A new account, which has allowances of its own. */
  async function user(language = null) {
    const id = `@user${++users}.${listener.server.address().port}:example.org`;
    await db.query('INSERT INTO accounts (user_id, language) VALUES ($1, $2)', [id, language]);
    const token = await issueToken(db, id, world.now);
    const ask = (path, body) => askIdentity(world.url, path, body, token);

    /** Asks for a mail, and returns what it takes to submit its token. */
    async function request(email, more = {}) {
      const asked = { client_secret: 'secret', email, send_attempt: 1, ...more };
      const { status, body } = await ask('/validate/email/requestToken', asked);
      if (status !== 200) throw new Error(JSON.stringify(body));
      const link = smtp.received
        .map(({ text }) => /http\S+/.exec(text)[0])
        .findLast((each) => each.includes(body.sid));
      return Object.fromEntries(new URL(link).searchParams);
    }
    async function validate(email) {
      const proof = await request(email);
      await ask('/validate/email/submitToken', proof);
      return proof;
    }
    const bind = async (email) => ask('/3pid/bind', { ...(await validate(email)), mxid: id });
    return { id, token, ask, request, validate, bind };
  }

  async function lookUp({ ask }, address, medium = 'email') {
    const pepper = (await ask('/hash_details')).body.lookup_pepper;
    const hashed = hash('sha256', `${address} ${medium} ${pepper}`, 'base64url');
    return (await ask('/lookup', { algorithm: 'sha256', pepper, addresses: [hashed] })).body.mappings[hashed];
  }
  return world;
}
