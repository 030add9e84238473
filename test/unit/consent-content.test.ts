import { expect, test } from '@jest/globals';
import { compileConsentContent } from '../../src/core/consent/asking/content.ts';

const TERMS = {
  name: 'Terms <1>',
  version: '2',
  titles: { fr: 'Conditions' },
  deadline: new Date('2030-03-04T12:00Z'),
};
const RULES = { name: 'Rules', version: '1.10', titles: {} };

const compile = (user_consent) => compileConsentContent({ user_consent, locate: (keys) => keys.join('.') });
const reader = (language) => ({ user_id: '@user:example.org', display_name: null, language });

test.each([
  [null, /^Please read and accept: Terms <1> \(2\) and Rules \(1.10\)\. Please do so by March 4, 2030/],
  ['fr_CA', /^Veuillez lire et accepter : Conditions \(2\) et Rules \(1.10\)\. .* 4 mars 2030/],
  ['de', /^Bitte lesen.* und Rules/],
  ['es-MX', /^Por favor, lea.* y Rules/],
  ['ja', /^Please read/],
])("Herald's own notice for the language %s", (language, expected) => {
  const { body, formatted_body } = compile(undefined).notice(
    reader(language),
    [TERMS, RULES],
    'https://x/?u=a&h=b',
  );
  expect(body).toMatch(expected);
  expect(formatted_body).toContain('href="https://x/?u=a&amp;h=b"');
  expect(formatted_body).not.toContain('<1>');
});

test("the admin's notice in the user's language comes first, then the admin's general one", () => {
  const { notice } = compile({
    server_notice_content: { body: 'General %(policy_name)s' },
    server_notice_content_by_language: { fr_FR: { body: 'Voici %(policy_name)s' } },
  });
  const bodies = ['fr', 'de'].map((language) => notice(reader(language), [TERMS], '').body);
  expect(bodies).toEqual(['Voici Conditions', 'General Terms <1>']);
});

test("the admin's notice for one region comes before Herald's own in that language", () => {
  const { notice } = compile({
    default_language: 'ja',
    server_notice_content_by_language: { fr_FR: { body: 'Voici' }, en_GB: { body: 'Here' } },
  });
  const bodies = ['fr', 'fr-CA', 'it', 'de'].map((language) => notice(reader(language), [TERMS], '').body);
  expect(bodies).toEqual(['Voici', 'Voici', 'Here', expect.stringMatching(/^Bitte/)]);
});

test('as in Synapse, a configured version with no content sends no notice', () => {
  expect(compile({ version: '1' }).notice).toBeUndefined();
});

test('a mistake in any message names its key', () => {
  expect(() => compile({ reminders: { content_by_language: { de: { body: '%(link)s' } } } })).toThrow(
    /^user_consent.reminders.content_by_language.de: body: unknown placeholder/,
  );
});

test('someone who is overdue is not asked to accept by a time that has passed', () => {
  const { body } = compile(undefined).notice(
    reader(null),
    [{ ...TERMS, shown: { deadline: TERMS.deadline, overdue: true } }],
    '',
  );
  expect(body).toMatch(/^Please read and accept: Terms <1> \(2\)\. Your agreement was due by March 4, 2030/);
});

test("Herald's wording promises no time to someone who is blocked, and the admin's is left with no gap", () => {
  const subjects = [{ ...TERMS, shown: { deadline: null, overdue: false } }];
  const { notice, reminder } = compile({ server_notice_content: { body: 'By %(deadline)s' } });
  expect(reminder(reader(null), subjects, '').body).not.toContain('2030');
  expect(notice(reader(null), subjects, '').body).toMatch(/^By March 4, 2030/);
});

test("the notice to someone who is blocked has their language and link, or the admin's wording", () => {
  const blocked_notice = { content_by_language: { fr: { body: 'Bloqué : %(consent_uri)s' } } };
  const { blocked } = compileConsentContent({ synapse_module: { blocked_notice } });
  expect(['de', 'fr'].map((language) => blocked(reader(language), [RULES], 'https://x/').body)).toEqual([
    expect.stringMatching(/^Sie können keine Nachrichten .*Rules \(1.10\)\.\nhttps:\/\/x\/\n/),
    'Bloqué : https://x/',
  ]);
});
