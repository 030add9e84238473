import { readdirSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { ROOT } from '../../scripts/run.js';
import { runCommand, temporaryFolder, waitFor } from '../harness/index.ts';

test('the demo tells the whole story, exits 0 and leaves nothing behind', async () => {
  const scratch = temporaryFolder('demo').path;
  const env = { ...process.env, TMPDIR: scratch };
  const { code, stdout, stderr } = await runCommand('npm', ['run', 'demo', '--', '--once'], {
    cwd: ROOT,
    env,
  });

  expect({ code, stderr }).toMatchObject({ code: 0 });
  expect(stdout).toMatch(
    /Console +http:\/\/127\.0\.0\.1:\d+\/console\n.*from @notices:demo\.local.*403 M_CANNOT_LEAVE_SERVER_NOTICE_ROOM.*\/_matrix\/consent\?u=alice.*== herald status\n +\S/s,
  );
  const synapseUrl = /Synapse +(http\S+)/.exec(stdout)![1];
  await expect(fetch(synapseUrl)).rejects.toThrow('fetch failed');
  await waitFor(() => expect(readdirSync(scratch).filter((name) => name.startsWith('herald-'))).toEqual([]));
});
