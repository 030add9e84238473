import { createHash } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import AccessCodes from '../../config/providers/access-codes.mjs';
import { eraseAccount } from '../../src/core/accounts/erase.ts';
import { restoreBackup } from '../../src/integrations/backup/restore.ts';
import { writeBackup } from '../../src/integrations/backup/write.ts';
import { connectDatabase } from '../../src/db/open.ts';
import { applySchemaFile } from '../../src/db/provider-schemas.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { temporaryFolder } from '../harness/leftovers.ts';
import { id } from './consent-world.ts';
import { providerOf, signInWorld } from './signin-world.ts';

const [postgres] = databases;
const codes = [{ user: 'ann', sha256: createHash('sha256').update('open sesame').digest('hex') }];
const example = {
  name: AccessCodes.id,
  where: 'example',
  Class: AccessCodes,
  config: AccessCodes.parseConfig({ codes }),
};
const tryCode = async (world) =>
  (await world.visitor().trySignIn({ type: 'access_code', code: 'open sesame' })).status;

// Rows that refer forwards, a column that takes no value, and a row that the file itself adds.
const AWKWARD = `
  CREATE TABLE provider_keys (id serial PRIMARY KEY, user_id text REFERENCES accounts ON DELETE CASCADE,
                              twice int GENERATED ALWAYS AS (id * 2) STORED, ring int);
  CREATE TABLE provider_rings (id int PRIMARY KEY, first int REFERENCES provider_keys ON DELETE SET NULL);
  ALTER TABLE provider_keys ADD FOREIGN KEY (ring) REFERENCES provider_rings;
  INSERT INTO provider_rings VALUES (1)`;

describe.each(databases)('on $name', ({ open }) => {
  test('a schema file is applied once and whole, and its tables survive a backup and obey an erasure', async () => {
    const db = await open();
    const apply = (sql) => applySchemaFile(db, silentLog, 'awkward', { name: '01.sql', sql });
    for (const [sql, cause] of [
      [`${AWKWARD}; SELECT 1 / 0`, 'division by zero'],
      [`${AWKWARD}; COMMIT`, 'transaction'],
      ['CREATE TABLE keys (a int)', 'must be named provider_keys'],
      ['CREATE TABLE provider_a (user_id int)', 'must be text'],
      ['CREATE TABLE provider_a (owner text REFERENCES accounts)', 'ON DELETE CASCADE'],
    ])
      await expect(apply(sql)).rejects.toThrow(cause);
    await Promise.all([apply(AWKWARD), apply(`\uFEFF${AWKWARD.replaceAll('\n', '\r\n')}`), apply(AWKWARD)]);

    const world = await signInWorld(db, { modules: [example] });
    world.list('ann');
    expect((await Promise.all([tryCode(world), tryCode(world)])).sort()).toEqual([303, 403]);
    await db.query('INSERT INTO provider_keys (user_id, ring) VALUES ($1, 1)', [id('ann')]);
    await db.query('UPDATE provider_rings SET first = 1');

    const file = join(temporaryFolder('backup').path, 'herald.backup');
    await writeBackup(db, 'example.org', new Date(), createWriteStream(file));
    const target = await connectDatabase(await postgres.emptyLocation(), silentLog);
    try {
      await restoreBackup(target, file, 'example.org');
      expect(await target.query('SELECT * FROM provider_keys')).toEqual([
        { id: 1, user_id: id('ann'), twice: 2, ring: 1 },
      ]);
      expect(await target.query('SELECT FROM sessions')).toEqual([]);
      const restored = await signInWorld(target, { modules: [example] });
      restored.list('ann');
      expect(await tryCode(restored)).toBe(403);
      await eraseAccount({ ...restored.parts, source: { lists: false }, serverName: 'example.org' }, 'ann', {
        actor: 'test',
      });
      expect(await target.query('SELECT * FROM provider_rings')).toEqual([{ id: 1, first: null }]);
    } finally {
      await target.close();
    }
  });
});

test('providers are tried in order, past those that throw, hang or name a stranger', async () => {
  const heard = [];
  const world = await signInWorld(await postgres.open(), {
    settings: { signin: { provider_timeout: '100ms' } },
    modules: [
      providerOf('throws', {
        checkPassword: (_user, password) => Promise.reject(new Error(`cannot bind with ${password}`)),
        onSignedOut: () => Promise.reject(new Error('deaf')),
      }),
      providerOf('hangs', { checkPassword: () => new Promise(() => {}) }),
      providerOf('remote', { checkPassword: () => '@ann:other.example' }),
      providerOf('knows', {
        checkPassword: (_user, password) => password === 'hunter2',
        checkThirdPartyAuth: (_medium, address, password) =>
          address === 'a@example.org' && password === 'hunter2' && 'ann',
        onSignedOut: (signOut) => heard.push(signOut),
      }),
      example,
    ],
  });
  world.list('ann');
  const ann = world.visitor();
  const statusOf = async (user, password, visitor = world.visitor()) =>
    (await visitor.trySignIn({ type: 'm.login.password', user, password })).status;
  expect(
    await Promise.all([
      statusOf('ann', 'hunter2', ann),
      statusOf('A@example.org', 'hunter2'),
      statusOf('ann', 'hunter3'),
      statusOf('a@example.org', 'hunter3'),
    ]),
  ).toEqual([303, 303, 503, 403]);
  expect(world.logged.join()).toMatch(/cannot bind with \[hidden\].*did not answer within 100 ms/s);
  await ann.post('/signout', { csrf: (await (await ann.get()).json()).csrf });
  expect(heard).toEqual([{ userId: id('ann'), site: 'account', provider: 'knows' }]);
  expect(await (await ann.get('/signin?lang=fr')).text()).toContain('avec un code d’accès');
});

test('a provider that is declared wrongly does not start', async () => {
  const db = await postgres.open();
  const typed = (name) => ({
    getLoginTypes: () => [{ type: 't', label: 'T', fields: [{ name, label: 'F' }] }],
    checkAuth() {},
  });
  for (const [hooks, cause] of [
    [[{}], 'does nothing'],
    [[{ ...typed('a'), checkAuth: undefined }], 'has no checkAuth'],
    [[typed('csrf')], 'the form uses this name itself'],
    [[typed('a'), typed('b')], 'an earlier one gives it a'],
  ])
    await expect(signInWorld(db, { modules: hooks.map((each) => providerOf('p', each)) })).rejects.toThrow(
      cause,
    );
});
