import { spawnSync } from 'node:child_process';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { builtCli, createHerald, successOf } from '../harness/index.ts';

let herald;

beforeAll(async () => {
  herald = await createHerald({ serverName: 'example.org', config: { accounts: { source: 'manual' } } });
  await herald.start({ healthy: false });
  const documents = [{ language: 'en', format: 'markdown', source: '# Rules\n\nBe kind.' }];
  for (const id of ['a', 'b', 'c'])
    await successOf(herald.api('POST', `/policies/${id}/versions`, { version: '1', documents }));
});
afterAll(() => herald?.stop());

const run = (code) => herald.cli('shell', '-e', code);

test('-e prints the last value, awaited', async () => {
  expect(await run('const page = await policies({ limit: 2 }); page.items[1].policy_id')).toMatchObject({
    code: 0,
    stdout: 'b\n',
  });
  expect(JSON.parse((await run("policy('a')")).stdout)).toMatchObject({ policy_id: 'a', version: '1' });
});

test('piped code runs in order, and walks every page', async () => {
  const input = `\uFEFFconst ids = []\r\nfor await (const a of each('/policies', { limit: 2 })) {\r\n  ids.push(a.policy_id)\r\n}\r\nids.join()`;
  const options = { cwd: herald.dir, input, encoding: 'utf8' };
  expect(spawnSync(process.execPath, [await builtCli(), 'shell'], options)).toMatchObject({
    status: 0,
    stdout: 'a,b,c,privacy_policy\n',
  });
});

test.each([
  ["await consent('@ann:elsewhere.example'); print('went on')", 'is a remote user'],
  ['status(', 'SyntaxError'],
])('%s exits 1 with the cause', async (code, cause) => {
  expect(await run(code)).toEqual({ code: 1, stdout: '', stderr: expect.stringContaining(cause) });
});

test('the shell listens on no port, and does not show its token', async () => {
  const { stdout } = await run(`
    await status();
    const listening = () => process.report.getReport().libuv
      .filter((handle) => handle.localEndpoint && !handle.remoteEndpoint).length;
    const before = listening();
    const server = require('node:net').createServer().listen(0, '127.0.0.1');
    await require('node:events').once(server, 'listening');
    const withServer = listening();
    server.close();
    const shown = require('node:util').inspect(client, { showHidden: true, getters: true, depth: 9 });
    ({ before, withServer, inspector: require('node:inspector').url() ?? null, shown, json: client })`);
  expect(JSON.parse(stdout)).toMatchObject({ before: 0, withServer: 1, inspector: null });
  expect(stdout).toContain(herald.internalUrl);
  expect(stdout).not.toContain(herald.apiToken);
});
