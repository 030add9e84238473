import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { connectReadOnly } from '../../src/core/accounts/sources/read-only.ts';
import { connectPostgres } from '../../src/db/postgres.ts';
import { selfSigned } from '../harness/certificate.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { freePort } from '../harness/free-port.ts';
import { temporaryFolder } from '../harness/leftovers.ts';
import { queryPostgres, startPostgres } from '../harness/postgres.ts';

const PASSWORD = String.raw`p@ss/w:rd #%é\+?`;
const ACCESS = `
  local all all trust
  host all postgres all trust
  hostssl all only_tls all trust
  hostnossl all only_plain all trust
  host all with_password all scram-sha-256
  hostssl all with_cert all cert`;
const SESSION = `SELECT ssl, inet_server_port() AS port, current_setting('application_name') AS name,
  current_setting('search_path') AS path FROM pg_stat_ssl WHERE pid = pg_backend_pid()`;

const emptyHome = temporaryFolder('home').path;
let server, plainUrl, certificates;

beforeAll(async () => {
  const folder = temporaryFolder('certificates').path;
  const [own, other, client] = await Promise.all(
    ['127.0.0.1', 'other', 'with_cert'].map((name) => selfSigned(folder, name)),
  );
  certificates = { OWN: own.certPath, OTHER: other.certPath, CLIENT: client.certPath, KEY: client.keyPath };
  server = await startPostgres({
    settings: ['ssl=on', 'ssl_ca_file=clients.crt', 'unix_socket_directories=.'],
    files: {
      'server.crt': own.cert,
      'server.key': own.key,
      'clients.crt': client.cert,
      'pg_hba.conf': ACCESS,
    },
  });
  await queryPostgres(
    urlOf('postgres'),
    `CREATE USER only_tls; CREATE USER only_plain; CREATE USER with_cert;
     SET password_encryption = 'scram-sha-256'; CREATE USER with_password PASSWORD '${PASSWORD}'`,
  );
  plainUrl = await databases[0].emptyLocation();
});
afterAll(() => server?.stop());

function urlOf(login, query = '', host = '127.0.0.1') {
  const withPaths = query.replace(/OWN|OTHER|CLIENT|KEY/g, (name) => certificates[name]);
  return `postgres://${login}@${host}:${server.port}/postgres?${withPaths}`;
}

async function sessionAt(url, environment = {}, connect = connectPostgres) {
  const db = connect(url, silentLog, { environment: { HOME: emptyHome, ...environment } });
  try {
    return { ...(await db.query(SESSION))[0], warnings: db.warnings };
  } finally {
    await db.close();
  }
}

test.each([
  ['postgres', '', true],
  ['postgres', 'sslmode=disable', false],
  ['only_tls', 'sslmode=allow', true],
  ['postgres', 'sslmode=prefer', true],
  ['only_plain', 'sslmode=prefer', false],
  ['postgres', 'sslmode=require', true],
  ['postgres', 'sslmode=verify-full&sslrootcert=OWN', true],
  ['with_cert', 'sslcert=CLIENT&sslkey=KEY', true],
])('%s with ?%s connects to a self-signed server, with TLS %s and no warning', async (user, query, ssl) => {
  for (const connect of [connectPostgres, connectReadOnly])
    expect(await sessionAt(urlOf(user, query), {}, connect)).toMatchObject({ ssl, warnings: [] });
});

test.each([
  ['only_tls', 'sslmode=disable', 'pg_hba.conf'],
  ['only_plain', 'sslmode=require', 'pg_hba.conf'],
  ['postgres', 'sslmode=require&sslrootcert=OTHER', 'self-signed certificate'],
  ['postgres', 'sslmode=verify-ca', 'self-signed certificate'],
  ['postgres', 'sslmode=verify-full', 'self-signed certificate'],
  ['postgres', 'sslrootcert=system', 'self-signed certificate'],
  ['postgres', 'sslrootcert=OWN.missing', 'cannot be read'],
  ['postgres', 'sslmode=verify-full&sslrootcert=OWN&host=db.test&hostaddr=127.0.0.1', 'is not for db.test'],
  ['with_cert', 'sslmode=require', 'client certificate'],
  ['postgres', 'channel_binding=require', 'channel_binding'],
  ['with_password', '', 'asks for a password'],
  ['with_password:wrong', '', 'password authentication failed'],
])('%s with ?%s is refused', async (user, query, words) => {
  await expect(sessionAt(urlOf(user, query))).rejects.toThrow(words);
});

test('a server without TLS is used under prefer, and refused under require', async () => {
  expect(await sessionAt(`${plainUrl}?sslmode=prefer`)).toMatchObject({ ssl: false });
  await expect(sessionAt(plainUrl, { PGSSLMODE: 'require' })).rejects.toThrow('does not support SSL');
});

test("verify-ca takes any name, and the system's authorities are OpenSSL's", async () => {
  const renamed = urlOf('postgres', 'sslmode=verify-ca&sslrootcert=OWN&hostaddr=127.0.0.1', 'db.test');
  expect(await sessionAt(renamed)).toMatchObject({ ssl: true, warnings: [] });
  const system = urlOf('postgres', 'sslrootcert=system');
  expect(await sessionAt(system, { SSL_CERT_FILE: certificates.OWN })).toMatchObject({ ssl: true });
});

test.each([
  ['sslmode=require&sslrootcert=OWN', true, 'would pass that check'],
  ['sslrootcert=OTHER', false, 'without TLS'],
  ['sslmode=allow', false, 'without TLS'],
])(
  '?%s, which node-postgres takes for verify-full, connects with TLS %s and a warning',
  async (query, ssl, words) => {
    expect(await sessionAt(urlOf('postgres', query))).toMatchObject({
      ssl,
      warnings: [expect.stringContaining(words)],
    });
  },
);

test('the files in ~/.postgresql are used without being named', async () => {
  const HOME = temporaryFolder('home').path;
  mkdirSync(join(HOME, '.postgresql'));
  for (const [from, to] of Object.entries({
    OWN: 'root.crt',
    CLIENT: 'postgresql.crt',
    KEY: 'postgresql.key',
  }))
    copyFileSync(certificates[from], join(HOME, '.postgresql', to));
  expect(await sessionAt(urlOf('with_cert', 'sslmode=verify-full'), { HOME })).toMatchObject({ ssl: true });
});

test('the password comes from the URL, PGPASSWORD or a private .pgpass', async () => {
  const inUrl = `with_password:${encodeURIComponent(PASSWORD)}`;
  expect(await sessionAt(urlOf(inUrl, 'channel_binding=require'))).toMatchObject({ ssl: true });
  await expect(sessionAt(urlOf(inUrl, 'channel_binding=require&sslmode=disable'))).rejects.toThrow(
    'channel_binding',
  );
  const url = urlOf('with_password');
  expect(await sessionAt(url, { PGPASSWORD: PASSWORD })).toMatchObject({ ssl: true });

  const HOME = temporaryFolder('home').path;
  const lines = `# all\r\n*:1:*:*:wrong\r\n127.0.0.1:*:postgres:with_password:${PASSWORD.replace(/[:\\]/g, '\\$&')}\r\n`;
  writeFileSync(join(HOME, '.pgpass'), lines, { mode: 0o600 });
  expect(await sessionAt(url, { HOME })).toMatchObject({ ssl: true });
  writeFileSync(join(HOME, 'open'), lines, { mode: 0o644 });
  await expect(sessionAt(url, { PGPASSFILE: join(HOME, 'open') })).rejects.toThrow('chmod 600');
});

test('a Unix socket is used without TLS, however it is written', async () => {
  for (const url of [
    urlOf('postgres', 'sslmode=require', encodeURIComponent(server.folder)),
    `postgres:///postgres?host=${server.folder}&port=${server.port}&user=postgres`,
  ])
    expect(await sessionAt(url)).toMatchObject({ ssl: false, port: null });
});

test('options and application_name reach the server', async () => {
  expect(await sessionAt(urlOf('postgres'))).toMatchObject({ name: 'herald' });
  const url = urlOf('postgres', 'application_name=a%20b&options=-c%20search_path%3Dmine');
  expect(await sessionAt(url)).toMatchObject({ name: 'a b', path: 'mine' });
});

test('the first host that is up and suits target_session_attrs is used', async () => {
  const { port, pathname } = new URL(plainUrl);
  const name = pathname.slice(1);
  await queryPostgres(urlOf('postgres'), `CREATE DATABASE ${name}`);
  await queryPostgres(urlOf('postgres'), `ALTER DATABASE ${name} SET default_transaction_read_only = on`);
  const url = `postgres://postgres@127.0.0.1:${await freePort()},127.0.0.1:${server.port},127.0.0.1:${port}/${name}`;
  const portFor = async (wanted) =>
    (await sessionAt(`${url}?target_session_attrs=${wanted}`, {}, connectReadOnly)).port;
  for (const wanted of ['any', 'read-only', 'primary', 'prefer-standby'])
    expect(await portFor(wanted)).toBe(server.port);
  expect(await portFor('read-write')).toBe(Number(port));
  await expect(portFor('standby')).rejects.toThrow(/ECONNREFUSED.*not a standby.*not a standby/);
  // Herald's own database is of no use read-only.
  expect((await sessionAt(url)).port).toBe(Number(port));
});

test("a standby serves as a source, and never as Herald's own database", async () => {
  const standby = await startPostgres({ files: { 'standby.signal': '' } });
  try {
    const both = (first, second) =>
      `postgres://postgres@127.0.0.1:${first.port},127.0.0.1:${second.port}/postgres`;
    const preferred = `${both(server, standby)}?target_session_attrs=prefer-standby`;
    expect((await sessionAt(preferred, {}, connectReadOnly)).port).toBe(standby.port);
    expect((await sessionAt(both(standby, server))).port).toBe(server.port);
  } finally {
    await standby.stop();
  }
});
