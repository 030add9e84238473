import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { readSettings } from '../../src/db/postgres/settings.ts';
import { describePostgres, formatPostgresUrl, parsePostgresUrl } from '../../src/db/postgres/url.ts';

const host = (name, port = 5432) => ({ name, port });

test.each([
  [
    'postgresql://u:p@h:1/d',
    { user: 'u', password: 'p', hosts: [host('h', 1)], dbname: 'd', sslmode: 'prefer' },
  ],
  ['postgres://u@h', { dbname: 'u' }],
  ['postgres://u:a#b?c:d+e f@h/d', { password: 'a#b?c:d+e f' }],
  ['postgres://u%40x:%2F%40%25%C3%A9@h/a%2Fb%23', { user: 'u@x', password: '/@%é', dbname: 'a/b#' }],
  ['postgres://h/d?password=a+b&user=u', { password: 'a+b', user: 'u' }],
  ['postgres://u@h:1/d?host=other&port=2&dbname=e', { hosts: [host('other', 2)], dbname: 'e' }],
  ['postgres:///d?host=/run/pg', { hosts: [host('/run/pg')] }],
  ['postgres://u@%2Frun%2FPG:6432/d', { hosts: [host('/run/PG', 6432)] }],
  ['postgres://[::1]:1,b,[2001:db8::1]/d', { hosts: [host('::1', 1), host('b'), host('2001:db8::1')] }],
  ['postgres:///d?host=a,b&port=7', { hosts: [host('a', 7), host('b', 7)] }],
  ['postgres://h/d?hostaddr=10.0.0.1', { hosts: [{ name: 'h', address: '10.0.0.1' }] }],
  ['postgres://h/d?options=-c%20TimeZone%3DEtc/GMT+1', { options: '-c TimeZone=Etc/GMT+1' }],
  ['postgres://h/d?sslrootcert=system', { sslmode: 'verify-full' }],
  ['postgres://h/d?ssl=true', { sslmode: 'require' }],
])('%s means what it does to psql', (url, expected) => {
  expect(readSettings(url, {})).toMatchObject(expected);
});

test.each([
  ['postgres://u:p@ss@h/d', { password: 'p@ss', hosts: [host('h')] }],
  ['postgres://u:100%@h/d', { password: '100%' }],
  ['postgres://h:1?user=u@x', { user: 'u@x', hosts: [host('h', 1)] }],
  ['postgres://h/d?options=-c+search_path=s', { options: '-c search_path=s' }],
  ['postgres://h/d?sslmode=require&sslrootcert=%2Fa+b&uselibpqcompat=true', { sslrootcert: '/a b' }],
  ['postgres://h/d?ssl=0', { sslmode: 'disable' }],
  ['postgres://h/d?sslmode=no-verify&statement_timeout=5', { sslmode: 'no-verify', statement_timeout: '5' }],
  ['postgres://u@:1/d', { hosts: [host('localhost', 1)] }],
])('%s, which only node-postgres reads so, is understood', (url, expected) => {
  expect(readSettings(url, {})).toMatchObject(expected);
});

test('the environment gives what the URL leaves out', () => {
  const environment = { PGHOST: 'a,b', PGPORT: '7', PGUSER: 'u', PGDATABASE: 'e', PGSSLMODE: 'require' };
  expect(readSettings('postgres://', environment)).toMatchObject({
    hosts: [host('a', 7), host('b', 7)],
    user: 'u',
    dbname: 'e',
    sslmode: 'require',
  });
  expect(readSettings('postgres://v@h/d?sslmode=disable', environment)).toMatchObject({
    hosts: [host('h', 7)],
    user: 'v',
    dbname: 'd',
    sslmode: 'disable',
  });
  expect(() => readSettings('postgres://h/d', { PGSERVICE: 'x' })).toThrow('PGSERVICE');
});

test.each([
  ['sslmod=require', 'sslmod'],
  ['sslmode=required', 'sslmode'],
  ['sslmode', 'sslmode with no value'],
  ['service=x', 'service'],
  ['gssencmode=require', 'gssencmode'],
  ['require_auth=md5', 'require_auth'],
  ['client_encoding=LATIN1', 'client_encoding'],
  ['connect_timeout=5s', 'connect_timeout'],
  ['port=70000', 'port'],
  ['port=1,2', 'differ in length'],
  ['sslrootcert=system&sslmode=require', 'verify-full'],
])('?%s is refused by name', (query, words) => {
  expect(() => readSettings(`postgres://h/d?${query}`, {})).toThrow(words);
});

test.each([
  'postgres://u:secret/secret@h/d',
  'postgres://u:123/secret@h/d',
  'postgres://u:123/a?secret=b@h/d',
  'postgres://u:a@secret/secret@h/d',
  'postgres://h/d?password=a&secret',
])('the password in the broken URL %s is not shown', (url) => {
  expect(() => parsePostgresUrl(url)).toThrow(/^(?!.*secret).*write \/ as %2F/);
  expect(describePostgres(url)).toBe('the configured URL');
});

test('any login and database survive being written as a URL, and the login is not in its description', () => {
  const text = fc.string({ minLength: 1, unit: 'grapheme' });
  const ascii = fc.string({ minLength: 1 });
  fc.assert(
    fc.property(fc.oneof(text, ascii), ascii, ascii, (password, user, options) => {
      const keywords = { user, password, host: '::1,/run/a b', port: '1,2', dbname: 'd', options };
      const url = formatPostgresUrl(keywords);
      expect(parsePostgresUrl(url)).toEqual(keywords);
      expect(describePostgres(url)).toBe('[::1]:1,/run/a b:2/d');
    }),
    { seed: 1 },
  );
});
