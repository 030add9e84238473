import { PassThrough } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { expect, test } from '@jest/globals';
import { pino } from 'pino';
import { migrate, readMigrations } from '../../src/db/migrate.ts';
import { connectDatabase } from '../../src/db/open.ts';
import { Keys } from '../../src/http/keys.ts';
import { writeBackup } from '../../src/integrations/backup/write.ts';
import { later } from '../../src/runtime/clock.ts';
import { devicesTask } from '../../src/web/signin/providers/password.ts';
import { databases } from '../harness/databases.ts';
import { startJsonServer } from '../harness/json-server.ts';
import { configWith } from './signin-world.ts';

test('devices left before an upgrade are removed after an outage, and no token reaches a backup or the log', async () => {
  const homeserver = await startJsonServer();
  const config = configWith({
    homeserver: { url: homeserver.url, registration: 'registration.yaml', admin_token: 'of-the-admin' },
  });
  const logged = [];
  const log = pino({}, { write: (line) => logged.push(line) });
  const db = await connectDatabase(await databases[0].emptyLocation(), log);
  try {
    let now = new Date();
    const sealed = new Keys(config).seal('of-the-login');
    await migrate(db, readMigrations().slice(0, 12));
    await db.query(
      `INSERT INTO signin_devices (user_id, sealed_token, due_at)
       VALUES ('@ann:example.org', $1, $2), ('@bob:example.org', NULL, $2), (NULL, NULL, $2)`,
      [sealed, now],
    );
    await migrate(db);
    const task = devicesTask({ config, db, log, clock: () => now });
    const left = () => db.query("SELECT user_id FROM jobs WHERE queue = 'signin_devices' ORDER BY user_id");

    homeserver.answer = () => ({ status: 503 });
    await task.run();
    expect(await left()).toEqual([{ user_id: '@ann:example.org' }, { user_id: '@bob:example.org' }]);
    const file = new PassThrough();
    const [backup] = await Promise.all([buffer(file), writeBackup(db, 'example.org', now, file)]);
    expect(gunzipSync(backup).toString()).not.toContain(sealed);
    expect(logged.join()).toContain('Could not remove the device');
    for (const secret of [sealed, 'of-the-login']) expect(logged.join()).not.toContain(secret);

    homeserver.answer = () => ({});
    homeserver.received.length = 0;
    now = later(now, 5000);
    await task.run();
    expect(homeserver.received.map(({ path, headers }) => [path, headers.authorization]).sort()).toEqual([
      ['/_matrix/client/v3/logout', 'Bearer of-the-login'],
      ['/_synapse/admin/v2/users/%40bob%3Aexample.org/devices/HERALD_SIGN_IN', 'Bearer of-the-admin'],
    ]);
    expect(await left()).toEqual([]);
  } finally {
    homeserver.stop();
    await db.close();
  }
});
