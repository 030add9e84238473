import { existsSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { ROOT } from '../../scripts/run.js';
import { queryPostgres, runCommand, waitFor } from '../harness/index.ts';

const KILLED_RUN = `
  import { queryPostgres, startPostgres } from './test/harness/postgres.ts';
  const url = await (await startPostgres()).createDatabase();
  const [{ data_directory }] = await queryPostgres(url, 'SHOW data_directory');
  process.stdout.write(JSON.stringify([url, data_directory]), () => process.kill(process.pid, 'SIGKILL'));`;

test('a run that is killed outright leaves no server and no data behind', async () => {
  const args = ['--import', 'tsx', '--input-type=module', '--eval', KILLED_RUN];
  const { code, stdout, stderr } = await runCommand(process.execPath, args, { cwd: ROOT });
  expect({ code, stderr }).toMatchObject({ code: null });

  const [url, folder] = JSON.parse(stdout);
  await waitFor(() => expect(queryPostgres(url, 'SELECT 1')).rejects.toThrow('ECONNREFUSED'));
  await waitFor(() => !existsSync(folder));
});
