import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { runTakeover } from '../../../src/cli/init/takeover.ts';
import { loadConfig } from '../../../src/config/load.ts';
import { readSettings } from '../../../src/db/postgres/settings.ts';
import { scratch } from './scratch.ts';

const SECRET = `s3cr*t: #'"@~ ;é`;
const PASSWORD = 'p@ss/w:rd #%';
const PAGE = '<form method="post" action="consent">{% include "parts/fields.html" %}</form>';
const TEMPLATES = { 'res/en/1.0.html': PAGE, 'res/parts/fields.html': '{{ userhmac }}' };

const HOMESERVER = `
server_name: example.org
form_secret: ${JSON.stringify(SECRET)}
listeners:
  - { port: 8448, tls: yes, type: http, resources: [{ names: [client] }] }
  - { port: 8008, tls: no, type: http, bind_addresses: ['::1', '127.0.0.1'], resources: [{ names: [client, consent] }] }
database:
  name: psycopg2
  args: { user: synapse, password: '${PASSWORD}', dbname: matrix, host: db.internal, port: 5433, cp_max: 10 }
app_service_config_files: [/etc/bridge.yaml]
server_notices:
  system_mxid_localpart: server.news
  system_mxid_display_name: Nouvelles
  system_mxid_avatar_url: ''
  room_topic: ~
  auto_join: On
user_consent:
  template_dir: res
  version: 1.0
  server_notice_content: { msgtype: m.text, body: 'Agree at %(consent_uri)s' }
  block_events_error: Agree first
`;

/** Runs init on homeserver.yaml and a conf.d folder that holds `changes`. */
function takeOver(changes = '', files = {}, options = {}) {
  const source = scratch({ 'homeserver.yaml': HOMESERVER, 'conf.d/z.yaml': changes, ...TEMPLATES, ...files });
  const dir = join(source, 'herald');
  const fromSynapse = [join(source, 'homeserver.yaml'), join(source, 'conf.d')];
  const output = runTakeover({ fromSynapse, dir, ...options });
  return { source, dir, output, load: () => loadConfig(join(dir, 'config.yaml')) };
}

test("Synapse's settings and templates are carried over, and no secret is printed", () => {
  const { dir, output, load } = takeOver('# empty', { 'res/signing.key': 'key', 'res/en/1.0.md': 'draft' });
  expect(load()).toMatchObject({
    server_name: 'example.org',
    public_baseurl: 'https://example.org/',
    form_secret: SECRET,
    homeserver: { url: 'http://127.0.0.1:8008', registration: { sender_localpart: 'server.news' } },
    accounts: { source: 'synapse_database' },
    server_notices: { system_mxid_display_name: 'Nouvelles', auto_join: true },
    user_consent: { version: '1.0', relay_to_synapse: true, block_events_error: 'Agree first' },
  });
  const copied = readdirSync(join(dir, 'policies'), { recursive: true }).sort();
  expect(copied).toEqual(['en', 'en/1.0.html', 'parts', 'parts/fields.html']);
  for (const secret of [SECRET, PASSWORD, encodeURIComponent(PASSWORD)]) expect(output).not.toContain(secret);
  expect(output).not.toMatch(/[\da-f]{64}|will not start|Note:/);
  expect(output).toContain(`app_service_config_files:\n  - /etc/bridge.yaml\n  - ${dir}/registration.yaml`);
});

test.each([
  [
    '',
    { user: 'synapse', password: PASSWORD, dbname: 'matrix', hosts: [{ name: 'db.internal', port: 5433 }] },
  ],
  [
    '{ user: u, password: 1234, database: d, host: "::1" }',
    { password: '1234', dbname: 'd', hosts: [{ name: '::1' }] },
  ],
  ['{ user: u, host: /run/pg }', { user: 'u', dbname: 'u', hosts: [{ name: '/run/pg' }] }],
  ['{ dsn: "host=h dbname=d user=u password=\'a b\'" }', { host: 'h', dbname: 'd', password: 'a b' }],
  ['{ dsn: "postgres://u@h/d?sslmode=allow", password: p, cp_min: 1 }', { password: 'p', sslmode: 'allow' }],
  ['{ user: u, host: h, sslmode: disable }', { sslmode: 'disable' }],
  ['{ host: h, hostaddr: 10.0.0.1, sslmode: verify-full }', { hosts: [{ name: 'h', address: '10.0.0.1' }] }],
  ['{ hostaddr: "10.0.0.1,10.0.0.2", port: "1,2" }', { hosts: [{ port: 1 }, { name: '10.0.0.2', port: 2 }] }],
  [
    '{ host: "a,b", port: 6432, target_session_attrs: read-write, options: -c search_path=s, connect_timeout: 3 }',
    {
      hosts: [
        { name: 'a', port: 6432 },
        { name: 'b', port: 6432 },
      ],
      target_session_attrs: 'read-write',
      options: '-c search_path=s',
      connect_timeout: '3',
    },
  ],
])('Herald reads the database %s as Synapse does', (args, expected) => {
  const { load } = takeOver(args && `database: { name: psycopg2, args: ${args} }`);
  expect(readSettings(load().accounts.database_url, {})).toMatchObject(expected);
});

test("a certificate is found from Synapse's folder, and Synapse's own name and TCP tuning stay behind", () => {
  const args = '{ host: h, sslrootcert: ca.pem, application_name: synapse, keepalives_count: 3 }';
  const { source, load } = takeOver(`database: { name: psycopg2, args: ${args} }`, { 'ca.pem': '' });
  expect(load().accounts.database_url).toBe(
    `postgres://h/?sslrootcert=${encodeURIComponent(`${source}/ca.pem`)}`,
  );
});

test('a database argument that Herald cannot honour is named', () => {
  const { output } = takeOver('database: { name: psycopg2, args: { service: synapse } }');
  expect(output).toContain('accounts.database_url: sets service, and Herald cannot honour');
});

test.each([
  ['1.10', '1.1', true],
  ['"1.10"', '1.10', false],
  ['2.00', '2.0', true],
  ['3', '3', false],
  ['010', '8', true],
  ['1e3', '1e3', false],
  ['2024-05-01', '2024-05-01', false],
])('the version %s is %s, as in Synapse', (written, version, noted) => {
  const { output, load } = takeOver(`user_consent: { template_dir: res, version: ${written} }`, {
    [`res/en/${version}.html`]: PAGE,
  });
  expect(load().user_consent).toMatchObject({ version, relay_to_synapse: false });
  expect(output.includes('reads the unquoted version')).toBe(noted);
  expect(output).toContain('Herald sends none until');
});

test('a secret file, a path prefix and a separate consent listener are followed', () => {
  const { output, load } = takeOver(
    `form_secret: null
form_secret_path: /data/form.secret
public_baseurl: https://example.org/chat
listeners:
  - { port: 8008, resources: [{ names: [client] }] }
  - { port: 8009, resources: [{ names: [consent] }] }`,
    { 'form.secret': 'from a file\n' },
    { homeserverUrl: 'http://synapse:8008' },
  );
  expect(load()).toMatchObject({
    form_secret: 'from a file',
    homeserver: { url: 'http://synapse:8008', consent_url: 'http://synapse:8009/_matrix/consent' },
  });
  expect(output).toContain('location = /chat/_matrix/consent {');
});

test('on SQLite, Herald does not start until it has an admin token', () => {
  const { dir, output, load } = takeOver('database: { name: sqlite3, args: { database: homeserver.db } }');
  expect(output).toContain('register_new_matrix_user');
  expect(load).toThrow('admin_token_path');
  writeFileSync(join(dir, 'admin-token.txt'), 'syt_token\n');
  expect(load().accounts.source).toBe('synapse_admin_api');
});

test('without user_consent, no example policy is put to anyone', () => {
  const { dir, output, load } = takeOver('user_consent:\nserver_notices:');
  expect(load().user_consent).toBeUndefined();
  expect(existsSync(join(dir, 'policies'))).toBe(false);
  expect(output).toContain('system_mxid_localpart: notices');
});

test('a template that Herald cannot use, and a conf.d left out, are pointed out', () => {
  const { source, output } = takeOver('report_stats: no', { 'res/en/1.0.html': '{% if %}' });
  expect(output).toMatch(/will not start.*\n.*1\.0\.html:1/);
  const fromSynapse = [join(source, 'homeserver.yaml')];
  expect(runTakeover({ fromSynapse, dir: scratch() })).toContain('conf.d was not read');
});

test.each([
  ['server_name:', 'There is no server_name'],
  ['listeners: [{ path: /run/synapse.sock, resources: [{ names: [client] }] }]', '--homeserver-url'],
  ['user_consent: { version: 1 }', 'z.yaml: user_consent.template_dir is missing'],
  ['user_consent: { version: 1, template_dir: gone }', 'what user_consent.template_dir names does not exist'],
  ['form_secret: "hidden\nlisteners: [', 'z.yaml:2: '],
  ['form_secret: *hidden', 'has an alias'],
  ['a: &a [*a]', 'has an alias'],
  ['form_secret_path: hidden', 'what form_secret_path names'],
])('%j is refused with its cause, and nothing is written', (changes, message) => {
  const dir = scratch();
  const run = () => takeOver(changes, {}, { dir });
  expect(run).toThrow(message);
  expect(run).not.toThrow('hidden');
  expect(readdirSync(dir)).toEqual([]);
});

test('a config saved on Windows gives the same settings', () => {
  const saved = Buffer.from(`\uFEFF${HOMESERVER.replaceAll('\n', '\r\n')}`, 'utf16le');
  const { dir, load } = takeOver('', { 'homeserver.yaml': saved });
  expect(load().form_secret).toBe(SECRET);
  expect(readFileSync(join(dir, 'policies/en/1.0.html'), 'utf8')).toBe(PAGE);
});

test("with --module, auto_join needs no tag registration, and Synapse's other modules are pointed out", () => {
  const changes = 'modules: [{ module: other.Module }]\ntrack_appservice_user_ips: true';
  const { source, output, load } = takeOver(changes, {}, { module: true });
  expect(load()).toMatchObject({
    homeserver: { tag_registration: undefined },
    server_notices: { auto_join: true },
    synapse_module: { block: false },
  });
  expect(output).toContain(`list of modules in ${join(source, 'conf.d/z.yaml')}`);
  expect(output).not.toMatch(/registration-tags|track_appservice_user_ips|Herald will not start/);
});
