import { dirname, join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { readImage } from '../../../src/config/image.ts';
import { loadConfig, type Config } from '../../../src/config/load.ts';
import { HeraldError } from '../../../src/runtime/errors.ts';
import { scratch } from './scratch.ts';

type Files = Record<string, string | Buffer>;

const SECRET = 'Zq81hunter2hunter2Zq81';
const PNG = Buffer.from('89504e470d0a1a0a0000000d', 'hex');
const BASE =
  'server_name: example.org\nhomeserver:\n  url: http://127.0.0.1:8008/\n  registration: reg.yaml\n';
const CONSENT = `form_secret: ${SECRET}\nuser_consent:\n  template_dir: policies\n  version: 1.10\n`;
const REGISTRATION = `id: herald
url: http://127.0.0.1:9301
as_token: as-${SECRET}
hs_token: hs-${SECRET}
sender_localpart: notices
namespaces:
  users: [{ regex: '@notices:example.org', exclusive: yes }]
org.example.extension: 0.5
`;

/** Loads the four lines of BASE followed by `rest`. */
function load(rest: string, files: Files = {}): Config {
  const defaults = { 'config.yaml': BASE + rest, 'reg.yaml': REGISTRATION, 'policies/en/1.10.md': 'Text' };
  return loadConfig(join(scratch({ ...defaults, ...files }), 'config.yaml'));
}

function refusal(rest: string, files: Files = {}): string {
  try {
    load(rest, files);
  } catch (error) {
    if (error instanceof HeraldError) return error.message.replace(/\S*case-\w+\//g, '');
    throw error;
  }
  throw new Error('The config was accepted.');
}

describe('a good config', () => {
  test('has its defaults filled in', () => {
    const config = load('');
    expect(config).toMatchObject({
      public_baseurl: 'http://127.0.0.1:9300/',
      database: join(dirname(config.path), 'data'),
      homeserver: {
        url: 'http://127.0.0.1:8008',
        request_timeout: 60_000,
        registration: {
          rate_limited: true,
          userNamespaces: [{ regex: '@notices:example.org', exclusive: true }],
        },
      },
      accounts: { source: 'manual', poll_interval: 5000 },
      server_notices: { system_mxid_localpart: 'notices', auto_join: false, invite_back: 'when_needed' },
      user_consent: undefined,
    });
  });

  test("takes Synapse's sections, with their booleans, nulls and unquoted versions", () => {
    const config = load(`${CONSENT}  send_server_notice_to_guests: Yes
  require_at_registration: off
  default_language: no
  block_events_error: null
  server_notice_content: { body: no, extra: { no: [1, true, null] } }
server_notices: { system_mxid_avatar_url: null, room_name: ~, room_version: 12 }
`);
    expect(config.user_consent).toMatchObject({
      version: '1.10',
      send_server_notice_to_guests: true,
      require_at_registration: false,
      default_language: 'no',
      server_notice_content: { msgtype: 'm.text', body: 'no', extra: { no: [1, true, null] } },
    });
    expect(config.server_notices).toMatchObject({ room_name: 'Server Notices', room_version: '12' });
    expect(config.server_notices).not.toHaveProperty('system_mxid_avatar_url');
  });

  test('reads every secret from a file', () => {
    const url = 'postgresql://herald@/herald?host=/run/postgresql';
    const config = load(
      `  admin_token_path: secret
form_secret_path: secret
form_secret: null
database_path: url
accounts: { source: synapse_database, database_url_path: url }
api_tokens: [{ name: ops, role: admin, token_path: secret }]`,
      { secret: `${SECRET}\r\n`, url },
    );
    expect(config).toMatchObject({
      homeserver: { admin_token: SECRET },
      form_secret: SECRET,
      database: url,
      accounts: { database_url: url },
      api_tokens: [{ token: SECRET }],
    });
  });

  test.each([
    ['public_baseurl: https://example.org/herald', 'https://example.org/herald/'],
    ['listeners: { public: { host: 0.0.0.0, port: "80" } }', 'http://127.0.0.1:80/'],
    ['listeners: { public: { host: "::" } }', 'http://[::1]:9300/'],
  ])('%s gives the base URL %s', (yaml, url) => {
    expect(load(yaml).public_baseurl).toBe(url);
  });

  test.each([
    ['250ms', 250],
    ['1.5s', 1500],
    ['2m', 120_000],
    ['500', 500],
  ])('the duration %s is %d ms', (written, ms) => {
    expect(load(`accounts: { poll_interval: ${written} }`).accounts.poll_interval).toBe(ms);
  });

  test('turns exemptions into globs over full ids', () => {
    const config = load(`${CONSENT}  exempt_users: [ops, '@bot-*', '@a?:example.org', 007]`);
    expect(config.user_consent?.exempt_users).toEqual(
      ['@ops', '@bot-*', '@a?', '@007'].map((id) => `${id}:example.org`),
    );
  });

  test('finds a local avatar and knows its type by its content', () => {
    const { server_notices: notices } = load(
      'server_notices: { system_mxid_avatar_url: a.jpg, room_avatar_url: mxc://example.org/abc }',
      { 'a.jpg': PNG },
    );
    expect(readImage(notices.system_mxid_avatar_url ?? '')).toEqual({ bytes: PNG, contentType: 'image/png' });
    expect(notices.room_avatar_url).toBe('mxc://example.org/abc');
  });

  test('follows anchors and merges', () => {
    const config = load(
      'listeners:\n  public: &l { host: 10.0.0.1, port: 1 }\n  internal: { <<: *l, port: 2 }',
    );
    expect(config.listeners.internal).toMatchObject({ host: '10.0.0.1', port: 2 });
  });

  test('may be saved by Notepad as UTF-16', () => {
    const text = `\uFEFF${BASE}server_notices:\n  room_name: Règles\n`.replaceAll('\n', '\r\n');
    expect(load('', { 'config.yaml': Buffer.from(text, 'utf16le') }).server_notices.room_name).toBe('Règles');
  });

  test('locates a key, or the section that lacks it', () => {
    const config = load(CONSENT);
    expect(config.locate(['user_consent', 'version'])).toBe(`${config.path}:8: user_consent.version`);
    expect(config.locate(['user_consent', 'policy_name'])).toBe(`${config.path}:6: user_consent.policy_name`);
  });
});

describe('a bad config', () => {
  test.each([
    ['server_notices:\n  room_nmae: x', '6: server_notices.room_nmae: unknown key. Did you mean room_name?'],
    ['room_name: x', '5: room_name: unknown key. It belongs at server_notices.room_name'],
    ['__proto__: { a: 1 }', '5: __proto__: unknown key'],
    ['delivery: { max_attempts: many }', '5: delivery.max_attempts: must be a whole number'],
    ['delivery: { pace: gentel }', 'must be one of gentle, full. Did you mean gentle?'],
    ['delivery: fast', '5: delivery: must be a section'],
    ['accounts: { poll_interval: 5 }', 'needs a unit. For seconds, write 5s'],
    ['accounts: { poll_interval: 1y }', 'must be between 1ms and 1d'],
    ['accounts:\n  source: synapse_admin_api', '6: homeserver.admin_token: is missing'],
    ['accounts: { source: sql, database_url: postgres://db/a }', 'accounts.query: is missing'],
    ['server_notices: { auto_join: yes }', 'needs it. Add it, or homeserver.tag_registration.'],
    ['server_notices: { system_mxid_localpart: server }', 'differs from sender_localpart (notices)'],
    ['server_notices: { room_avatar_url: gone.png }', 'gone.png does not exist'],
    ['server_notices: { room_avatar_url: reg.yaml }', 'is not a PNG, JPEG, GIF or WebP'],
    ['listeners: { public: { port: 9301 } }', "is also the public listener's port"],
    ['listeners: { public: { trusted_proxies: [nginx] } }', 'trusted_proxies[0]: is not an IP address'],
    ['user_consent: { template_dir: policies, version: 1 }', '5: form_secret: is missing'],
    [CONSENT.replace('policies', 'gone'), '7: user_consent.template_dir: there is no folder at gone'],
    [
      `${CONSENT}  server_notice_content: { msgtype: m.text }`,
      '9: user_consent.server_notice_content.body: is missing',
    ],
    [`${CONSENT}  server_notice_content: { body: a, n: [1.0] }`, 'server_notice_content.n[0]: is a fraction'],
    ['database: postgres://db/a?sslmod=require', 'database: has the parameter sslmod'],
    [`${CONSENT}  exempt_users: [ann bob]`, 'exempt_users[0]: is not a user id'],
    [`${CONSENT}  exempt_users: ['@a:elsewhere.org']`, 'exempt_users[0]: is not on example.org'],
    ['api_tokens: [{ name: a, role: admin, token: change-me }]', 'api_tokens[0].token: is a placeholder'],
    ['api_tokens: [{ name: a, role: admin, token: short }]', 'api_tokens[0].token: is too short'],
    ['server_name: other.org', '5: server_name: is already set on line 1'],
    ['log:\n\tlevel: info', '6: the line is indented with a tab'],
    ['log:\u00a0x', '5: the line has a no-break space'],
    ['form_secret: a\nform_secret_path: b', '6: form_secret_path: cannot be given together with form_secret'],
    ['  tag_registration: gone.yaml', '5: homeserver.tag_registration: gone.yaml does not exist'],
  ])('%j is refused with %j', (yaml, message) => {
    const text = refusal(yaml);
    expect(text).toContain('has a problem:\n  config.yaml:');
    expect(text).toContain(message);
  });

  test('has all its problems listed at once, in order, with those of the registration', () => {
    const text = refusal('accounts: { source: synapse_database }\nlog: { level: loud }\nlgo: 1', {
      'reg.yaml': REGISTRATION.replace('notices\n', "'@notices:example.org'\n"),
    });
    expect(text.match(/\w+\.yaml:\d+: [\w.]+/g)).toEqual([
      'config.yaml:5: accounts.database_url',
      'config.yaml:6: log.level',
      'config.yaml:7: lgo',
      'reg.yaml:5: sender_localpart',
    ]);
  });

  test('cannot use the main registration for tags', () => {
    const text = refusal('  tag_registration: reg.yaml');
    expect(text).toContain('reg.yaml:1: id: is the same as in');
    expect(text).toContain('reg.yaml:2: url: must be null');
  });

  test.each([
    `form_secret: "${SECRET}`,
    `form_secret: ${SECRET}: x`,
    `form_secret:${SECRET}`,
    `form_secret: *${SECRET}`,
    `form_secret: !${SECRET}`,
    `form_secret: |${SECRET}`,
    `form_secret: [${SECRET}]`,
    `form_secret_path: ${SECRET}`,
    `database: mysql://herald:${SECRET}@db/herald`,
    `database: host=db password=${SECRET}`,
    `public_baseurl: https://a:${SECRET}@example.org`,
    `api_tokens: [{ name: a, role: admin, token:${SECRET} }]`,
    `api_tokens: [{ name: a, role: ${SECRET}, ${SECRET} }]`,
    `api_tokens: [{ name: a, role: admin, token: ${SECRET} }, { name: b, role: admin, token: ${SECRET} }]`,
  ])('%s is refused without showing the secret', (yaml) => {
    const text = refusal(yaml);
    expect(text).toMatch(/config\.yaml:\d/);
    expect(text).not.toContain('hunter2');
  });

  test.each([
    ['too large', `# ${'x'.repeat(2 ** 20)}`, /larger than the limit of 1 MiB/],
    ['too deep', `log: ${'['.repeat(40)}${']'.repeat(40)}`, /more than 32 levels/],
    ['too deep to parse', `log: ${'['.repeat(20_000)}${']'.repeat(20_000)}`, /nested/],
    ['circular', 'log: &a [*a]', /more than 32 levels/],
    ['merged into itself', 'log: &a { <<: *a }', /more than 32 levels/],
    [
      'multiplied by aliases',
      `log: [&a [1], &b [${'*a,'.repeat(20)}], [${'*b,'.repeat(20)}]]`,
      /100 aliases/,
    ],
  ])('is refused when %s', (_, yaml, message) => {
    expect(refusal(yaml)).toMatch(message);
  });

  test('that is absent or empty points to init', () => {
    expect(() => loadConfig(join(scratch(), 'config.yaml'))).toThrow('herald init');
    expect(refusal('', { 'config.yaml': '' })).toContain('herald init');
  });
});
