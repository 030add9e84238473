import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { launchBrowser, startStack, successOf } from '../harness/index.ts';
import { signInWithPassword } from '../harness/signin.ts';

const ROLES = ['viewer', 'policy_owner', 'admin'];
const SCHEDULED = '/policies/terms/versions/2';
const onNotice = (method, ...acts) => acts.map((act) => `${method} /notices/1/${act}`);
// What each role may do that those before it may not.
const GAINS = {
  viewer: [
    ...['', '/checks', '/policies', '/policies/terms', '/notices', '/notices/1', '/people', '/export'],
    ...['/people/@admin:test.local', '/export/download?format=csv', '/export/people'],
  ].map((path) => `GET ${path}`),
  policy_owner: [
    ...['GET /publish', `GET ${SCHEDULED}/documents/en`, `GET ${SCHEDULED}/cancel`],
    ...['POST /publish', 'POST /publish/edit', 'POST /publish/page', 'POST /publish/confirm'],
    `POST ${SCHEDULED}/cancel`,
  ],
  admin: [
    ...['GET /audit', 'GET /announce', 'POST /announce', 'POST /announce/send'],
    ...onNotice('GET', 'edit', 'cancel', 'retract'),
    ...onNotice('POST', 'pause', 'resume', 'retry', 'edit', 'cancel', 'retract'),
  ],
};
let stack, site, page, browser, users;

beforeAll(async () => {
  const roles = { viewer: ['viewer'], policy_owner: ['policy_owner'], admin: ['@admin:test.local'] };
  stack = await startStack({ herald: { user_consent: null, console: { roles } } });
  const { herald, synapse } = stack;
  site = `${herald.internalUrl}/console`;
  users = { admin: synapse.admin };
  for (const name of ['viewer', 'policy_owner', 'nobody']) users[name] = await synapse.createUser(name);

  const at = new Date(Date.now() + 3_600_000).toISOString();
  await successOf(herald.api('POST', '/notices', { users: ['nobody'], body: 'Later', at }));
  const documents = [{ language: 'en', format: 'markdown', source: '# Terms\n\nBe kind.' }];
  await successOf(herald.api('POST', '/policies/terms/versions', { version: '2', documents, at }));
  browser = await launchBrowser();
  page = await browser.newPage();
});
afterAll(async () => {
  await browser?.close();
  await stack?.stop();
});

/** From the signed-in page, with its cookies and its CSRF token, so that only the role can be at fault. */
const statusOf = (request) =>
  page.evaluate(
    async ([site, method, path]) => {
      const { value: csrf } = globalThis.document.querySelector('[name=csrf]');
      const body = method === 'POST' ? new URLSearchParams({ csrf }) : undefined;
      return (await fetch(site + path, { method, body })).status;
    },
    [site, ...request.split(' ')],
  );

test.each(ROLES)('a %s may do their own work, and is refused the rest', async (role) => {
  await signInWithPassword(page, site, users[role]);
  const refused = [];
  for (const request of Object.values(GAINS).flat()) {
    const status = await statusOf(request);
    if (status === 403) refused.push(request);
    else if (GAINS[role].includes(request)) expect(`${request}: ${status}`).toMatch(/: (200|400|409)$/);
  }
  expect(refused).toEqual(ROLES.slice(ROLES.indexOf(role) + 1).flatMap((higher) => GAINS[higher]));

  await page.goto(`${site}/audit`);
  expect(await page.locator('h1').innerText()).toBe(role === 'admin' ? 'Audit log' : 'You may not do that');
  expect(await page.getByRole('link', { name: 'Audit', exact: true }).count()).toBe(role === 'admin' ? 1 : 0);
});

test('a user with no role is not let in, though their password is right', async () => {
  await expect(signInWithPassword(page, site, users.nobody)).rejects.toThrow('Signing in failed');
  await page.goto(`${site}/people`);
  expect(new URL(page.url()).pathname).toBe('/console/signin');
});
