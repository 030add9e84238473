import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { ROOT } from '../../scripts/run.js';
import {
  acceptThroughPage,
  awaitConsentNotice,
  awaitInvite,
  consentOf,
  outputOf,
  runCommand,
  startStack,
  temporaryFolder,
} from '../harness/index.ts';

async function pack(folder: string) {
  const report = await outputOf('npm', ['pack', '--json', '--pack-destination', folder], { cwd: ROOT });
  return join(folder, JSON.parse(report)[0].filename);
}

test('installed outside the checkout, Herald invites, sends the notice and records the agreement', async () => {
  const folder = temporaryFolder('installed').path;
  writeFileSync(join(folder, 'package.json'), '{}');
  const source = process.env.HERALD_INSTALL_FROM || (await pack(folder));
  await outputOf('npm', ['install', '--prefer-offline', source], { cwd: folder });

  const executable = join(folder, 'node_modules/.bin/herald');
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  expect(await outputOf(executable, ['--version'])).toContain(version);
  const breakOutput = 'data:text/javascript,Error.stackTraceLimit = 50; process.stdout.write = null';
  const crash = await runCommand(process.execPath, ['--import', breakOutput, executable, '--version']);
  expect(crash.stderr).toMatch(/at .*src\/cli\/program\.ts:\d+/);
  const notices = readFileSync(
    join(folder, 'node_modules/matrix-herald/dist/THIRD-PARTY-NOTICES.txt'),
    'utf8',
  );
  expect(notices).toMatch(/^matrix-appservice-bridge \d/m);
  expect(notices.match(/^\S*matrix-bot-sdk \d/gm)).toHaveLength(1);

  const { synapse, herald, stop } = await startStack({ executable, heraldDatabase: 'embedded' });
  try {
    const alice = await synapse.createUser('alice');
    const { roomId } = await awaitInvite(alice);
    await alice.join(roomId);
    const { link } = await awaitConsentNotice(alice, roomId);
    expect((await consentOf(herald, alice)).outstanding).toHaveLength(1);

    expect((await acceptThroughPage(link)).status).toBe(200);
    expect(await consentOf(herald, alice)).toMatchObject({
      outstanding: [],
      entries: [{ policy_id: 'privacy_policy', version: '1.0' }],
    });
    expect(await herald.stop()).toBe(0);
  } finally {
    await stop();
  }
}, 600_000);
