import { readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { Command } from 'commander';
import { parse } from 'yaml';
import { addInit } from '../../../src/cli/init.ts';
import { runInit } from '../../../src/cli/init/run.ts';
import { writeNewFiles } from '../../../src/cli/init/write-files.ts';
import { loadConfig } from '../../../src/config/load.ts';
import { scratch } from './scratch.ts';

function init(dir: string, serverName = 'chat.example.org'): string {
  return runInit({ serverName, homeserverUrl: 'https://matrix.example.org/', dir });
}

test.each(['chat.example.org', 'localhost:8448', '[::1]:8448'])(
  'init writes a working config for %s',
  (name) => {
    const dir = join(scratch(), 'new', 'folder');
    init(dir, name);
    const config = loadConfig(join(dir, 'config.yaml'));
    expect(config).toMatchObject({
      server_name: name,
      homeserver: { url: 'https://matrix.example.org' },
      user_consent: { version: '1.0' },
    });

    const users = [`@notices:${name}`, `@alice:${name}`, `@notices:${name}.example.com`];
    const [main, tags] = [config.homeserver.registration, config.homeserver.tag_registration].map((each) =>
      users.filter((user) => each?.userNamespaces.some(({ regex }) => new RegExp(regex).test(user))),
    );
    expect(main).toEqual(users.slice(0, 1));
    expect(tags).toEqual(users.slice(0, 2));
  },
);

test('every secret is fresh, private and absent from the output', () => {
  const secrets = [scratch(), scratch()].flatMap((dir) => {
    expect(init(dir)).not.toMatch(/[\da-f]{64}/);
    return ['config.yaml', 'registration.yaml', 'registration-tags.yaml'].flatMap((name) => {
      expect(statSync(join(dir, name)).mode & 0o777).toBe(0o600);
      return readFileSync(join(dir, name), 'utf8').match(/[\da-f]{64}/g) ?? [];
    });
  });
  expect(new Set(secrets).size).toBe(12);
});

test("the lines printed for the homeserver's config are YAML that names the files", () => {
  const dir = join(scratch(), 'odd #name');
  expect(parse(init(dir).split('\n\n')[2] ?? '')).toEqual({
    app_service_config_files: [join(dir, 'registration.yaml'), join(dir, 'registration-tags.yaml')],
    server_notices: { system_mxid_localpart: 'notices' },
  });
});

test('init recommends the module, and with --module writes its token instead of the tag registration', () => {
  expect(init(scratch())).toMatch(/module \(recommended\)[^]*again with --module/);
  const dir = scratch();
  const output = runInit({ serverName: 'a.org', homeserverUrl: 'https://a.org', dir, module: true });
  const config = loadConfig(join(dir, 'config.yaml'));
  const token_path = join(dir, 'module-token.txt');
  expect(readdirSync(dir)).not.toContain('registration-tags.yaml');
  expect(statSync(token_path).mode & 0o777).toBe(0o600);
  expect(config.homeserver.tag_registration).toBeUndefined();
  expect(config.synapse_module).toMatchObject({
    token: readFileSync(token_path, 'utf8').trim(),
    block: false,
  });
  expect(output).not.toContain(config.synapse_module.token);
  expect(parse(output.split('\n\n')[2])).toMatchObject({
    app_service_config_files: [join(dir, 'registration.yaml')],
    modules: [
      { module: 'herald_synapse.HeraldModule', config: { url: 'http://127.0.0.1:9301', token_path } },
    ],
  });
});

test('one existing file stops init from writing any', () => {
  const dir = scratch({ 'registration-tags.yaml': 'mine' });
  expect(() => init(dir)).toThrow('already has registration-tags.yaml');
  expect(readdirSync(dir)).toEqual(['registration-tags.yaml']);
  expect(readFileSync(join(dir, 'registration-tags.yaml'), 'utf8')).toBe('mine');
});

test('a failure part-way leaves nothing behind', () => {
  const dir = scratch();
  symlinkSync('nowhere', join(dir, 'broken'));
  expect(() => writeNewFiles(dir, { a: '1', 'b/c': '2', 'broken/d': '3' })).toThrow('Nothing was written');
  expect(readdirSync(dir)).toEqual(['broken']);
});

test.each([
  ['https://example.org', 'http://localhost', '--server-name is not a server name'],
  ['example.org', 'localhost:8008', '--homeserver-url is not an http'],
])('%s with %s is wrong usage', async (name, url, message) => {
  const program = new Command().exitOverride().configureOutput({ writeErr: () => undefined });
  addInit(program);
  const args = ['init', '--server-name', name, '--homeserver-url', url, '--dir', scratch()];
  await expect(program.parseAsync(args, { from: 'user' })).rejects.toMatchObject({
    exitCode: 2,
    message: expect.stringContaining(message),
  });
});
