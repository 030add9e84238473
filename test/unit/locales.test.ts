import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import iconv from 'iconv-lite';
import { placeholdersOf } from '../../src/config/locales/message.ts';
import { localesOf } from '../../src/config/locales.ts';
import { compileConsentContent } from '../../src/core/consent/asking/content.ts';
import { packageFile } from '../../src/runtime/package.ts';
import { scratch } from './config/scratch.ts';

const shipped = (name) => JSON.parse(readFileSync(packageFile(`locales/${name}`), 'utf8'));
const KEYS = Object.keys(shipped('en.json'));

/** An object is written as JSON, and anything else as it is. */
function configWith(files) {
  const contents = Object.entries(files).map(([name, content]) => [
    name,
    typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content, null, 2),
  ]);
  return { locales_dir: scratch(Object.fromEntries(contents)) };
}
const load = (files) => localesOf(configWith(files));

describe('the shipped files', () => {
  const placeholders = (name) =>
    Object.entries(shipped(name)).map(([key, text]) => [
      key,
      text.trim() !== '',
      placeholdersOf(text).sort(),
    ]);

  test.each(readdirSync(packageFile('locales')))("%s has English's keys and placeholders", (name) => {
    expect(placeholders(name).sort()).toEqual(placeholders('en.json').sort());
  });

  // A key is written out in quotes, or starts in quotes and is continued by `" +` or `${`.
  const sections = [...new Set(KEYS.map((key) => key.split('.')[0]))].join('|');
  const sources = ['src', 'config/templates'].flatMap((folder) =>
    readdirSync(packageFile(folder), { recursive: true })
      .filter((name) => /\.(ts|njk)$/.test(name))
      .map((name) => readFileSync(join(packageFile(folder), name), 'utf8')),
  );
  const find = (pattern) => sources.flatMap((text) => [...text.matchAll(pattern)].map(([, found]) => found));
  const whole = find(/\bt\(["']([\w.]*\w)["']/g);
  const quoted = find(new RegExp(`'((?:${sections})\\.[\\w.]+)'`, 'g'));
  const starts = find(new RegExp(`["\`]((?:${sections})\\.(?:\\w+\\.)*)(?:" \\+|\\$\\{)`, 'g'));

  test('have every key that is used', () => {
    expect(whole.filter((key) => !KEYS.includes(key))).toEqual([]);
    expect(starts.filter((start) => !KEYS.some((key) => key.startsWith(start)))).toEqual([]);
  });

  test('have no key that is not used', () => {
    const isUsed = (key) =>
      [...whole, ...quoted].includes(key) || starts.some((each) => key.startsWith(each));
    expect(KEYS.filter((key) => !isUsed(key))).toEqual([]);
  });
});

describe('an added language', () => {
  const locales = load({
    'pt.json': { 'page.agree': 'Concordo', 'page.thanks': 'Obrigado', 'page.added': ' ' },
    'pt_br.json': { page: { thanks: 'Valeu' } },
    'fr.json': { 'page.agree': 'Oui' },
    'fr-CA.json': { 'page.thanks': 'Merci ben' },
    'en.json': { 'page.removed': 'Gone' },
    'ar.json': {},
    'pl.json': { 'signin.wait': '{minutes, plural, one {# minutę} few {# minuty} other {# minut}}' },
    'README.md': 'Not a translation',
    'fr.json.bak': '{',
    '._fr.json': '\0',
  });
  const textsOf = (language, ...keys) => keys.map((key) => locales.best(language).t(`page.${key}`));

  test('takes what it lacks from its base language, and then from English', () => {
    expect(textsOf('pt-BR', 'thanks', 'agree', 'removed', 'added')).toEqual([
      'Valeu',
      'Concordo',
      'Gone',
      'Added',
    ]);
    expect(textsOf('fr-CA', 'thanks', 'agree', 'removed')).toEqual(['Merci ben', 'Oui', 'Supprimé']);
    expect(textsOf('fr', 'thanks')).toEqual(['Merci']);
  });

  test.each([
    [['pt-BR'], 'pt-BR'],
    [['pt_br'], 'pt-BR'],
    [['pt-PT'], 'pt'],
    [[null, 'ja', 'de-AT', 'pt'], 'de'],
    [['ja'], 'en'],
  ])('someone who wants %j gets %s', (wanted, language) => {
    expect(locales.best(...wanted).language).toBe(language);
  });

  test('has its own name, direction, dates and plurals', () => {
    expect(locales.best('pt-BR')).toMatchObject({ name: 'Português (Brasil)', direction: 'ltr' });
    expect(locales.best('ar').direction).toBe('rtl');
    const { t, date } = locales.best('pl');
    expect(date(Date.UTC(2030, 2, 4))).toBe('4 marca 2030');
    expect([1, 3, 5].map((minutes) => t('signin.wait', { minutes }))).toEqual([
      '1 minutę',
      '3 minuty',
      '5 minut',
    ]);
  });
});

test("an admin's texts stay text in a notice, and the link stays", () => {
  const config = configWith({
    'it.json': { 'notice.ask': "<b>Leggi</b> l''{policies} 100%% '{{ 1 + 1 }}'", 'notice.link': '' },
  });
  const terms = { name: '<i>%(user_id)s {x}', version: '2', titles: {} };
  const account = { user_id: '@a:example.org', language: 'it-CH' };
  const { body, formatted_body } = compileConsentContent(config).notice(account, [terms], 'https://x/?u&h');
  expect(body).toMatch("<b>Leggi</b> l'<i>%(user_id)s {x} (2) 100%% {{ 1 + 1 }}\nhttps://x/?u&h\n");
  expect(formatted_body).toMatch('<p>&lt;b&gt;Leggi&lt;/b&gt; l&#39;&lt;i&gt;');
  expect(formatted_body).toMatch('<a href="https://x/?u&amp;h">Read and accept</a>');
});

const FRENCH = '{\r\n  // Relu\r\n  "page.agree": "J’accepte, c\'est décidé",\r\n}\r\n';

test.each([
  ['UTF-8 with a byte-order mark', Buffer.from(`\uFEFF${FRENCH}`), 0],
  ['UTF-16', Buffer.from(`\uFEFF${FRENCH}`, 'utf16le'), 0],
  ['Windows-1252', iconv.encode(FRENCH, 'win1252'), 1],
])('a file in %s is read, with CRLF, a comment and a last comma', (_name, bytes, guesses) => {
  const locales = load({ 'FR.JSON': bytes });
  expect(locales.best('fr').t('page.agree')).toBe("J’accepte, c'est décidé");
  expect(locales.warnings).toHaveLength(guesses);
});

test.each([
  ['{\n"page.agree": "a"\n"page.thanks": "b"}', 'fr.json:3: is not JSON: comma expected at column 1.'],
  ['{“page.agree”: “a”}', 'with straight quotes'],
  ['', 'fr.json:1: is not JSON: value expected'],
  ['["a"]', 'fr.json:1: must start with {.'],
  ['{"a":'.repeat(10_000), 'is nested more than 8 levels deep'],
  [' '.repeat(300_000), 'fr.json is larger than the limit of 256 KiB'],
  ['{"page.agree": "a",\n"page": {"agree": "b"}}', 'fr.json:2: page.agree: is also on line 1'],
  [{ 'page.agree': 1 }, 'fr.json:2: page.agree: must be text'],
  [{ 'page.agre': 'a' }, 'fr.json:2: page.agre: is not a known key. Did you mean page.agree?'],
  [{ 'page.version': 'V {version' }, 'page.version: is not ICU MessageFormat: expect argument closing brace'],
  [{ 'notice.ask': '{{ policies }}' }, 'Write a placeholder like {name}'],
  [{ 'signin.wait': '{minutes, plural, one {a}}' }, 'missing other clause'],
  [{ 'page.version': '{versoin}' }, 'has the unknown placeholder {versoin}. This text can use {version}.'],
  [{ 'signin.wait': '{minutes, plural, one {{n}} other {a}}' }, 'has the unknown placeholder {n}'],
  [
    { 'notice.ask': '%(consent_uri)s' },
    '%(consent_uri)s. This text can use {policies}. Herald adds any link',
  ],
  [{ 'notice.ask': "Lisez l'{policies}" }, "notice.ask: has a ' that turns {policies} into plain text"],
  [{ 'page.published': '{date, date, long}' }, 'page.published: gives date a format that it cannot have'],
  [{ 'signin.wait': '{minutes, number, currency}' }, 'gives minutes a format that it cannot have'],
  [{ 'identity.sms': 'Bonjour {user_id}' }, 'identity.sms: leaves out {code}'],
  [{ 'page.agree': 'a\0' }, 'holds a control character'],
  [{ 'page.agree': 'a'.repeat(1001) }, 'is longer than 1000 characters'],
])('bad file %# is refused with its cause', (content, message) => {
  expect(() => load({ 'fr.json': content })).toThrow(message);
});

test.each([
  [['french.json'], 'french.json must be named like fr.json'],
  [['fr.json.txt'], 'fr.json.txt must be named like fr.json'],
  [['fr.yaml'], 'fr.yaml must be named like fr.json'],
  [['pt-BR.json', 'pt_BR.json'], 'are both for pt-BR'],
])('a folder with %j is refused', (names, message) => {
  expect(() => load(Object.fromEntries(names.map((name) => [name, {}])))).toThrow(message);
});

test('one error lists the problems of every file', () => {
  expect(() => load({ 'de.json': { a: 'a', b: 'b' }, 'it.json': '{' })).toThrow(
    /3 problems.*de.json:3.*it.json/s,
  );
});

test("the guide's examples are accepted", () => {
  const guide = readFileSync(packageFile('docs/guides/languages.md'), 'utf8');
  const examples = [...guide.matchAll(/`(?:texts\/)?([\w-]+\.json)`:\n\n```json\n(.*?)```/gs)];
  const { best } = load(Object.fromEntries(examples.map(([, name, text]) => [name, text])));
  expect([best('en').t('page.agree'), best('pl').t('signin.wait', { minutes: 2 })]).toEqual([
    'I accept these terms',
    'Spróbuj ponownie za 2 minuty.',
  ]);
});
