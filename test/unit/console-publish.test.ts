import { expect, test } from '@jest/globals';
import { languageCalled } from '../../src/web/console/policies/languages.ts';
import { nextVersion } from '../../src/web/console/policies/next-version.ts';

const TODAY = new Date('2030-03-07T12:00:00Z');

test.each([
  ['1.0', '2.0'],
  ['v9.4.1', 'v10.0.0'],
  ['7', '8'],
  ['2024-05-01', '2030-03-07'],
  ['20240501', '20300307'],
  ['2030-03-07', '2030-03-07.1'],
  ['2024-11', '2030-03'],
  ['2029', '2030'],
  ['2030', '2030.1'],
  ['2030.1', '2030.2'],
  ['spring', 'spring.1'],
])('the version suggested after %s is %s', (last, next) => {
  expect(nextVersion(last, [last], TODAY)).toBe(next);
});

test('the suggested version comes before one that is scheduled', () => {
  expect(nextVersion('1.0', ['1.0', '2.0'], TODAY, '2.0')).toBe('1.1');
  expect(nextVersion('1.0', ['1.0', '1.1'], TODAY, '1.1')).toBe('1.0.1');
});

test('a language is found by its English name, its own name or its code', () => {
  const typed = ['french', 'Francais', 'FR', 'pt_br', 'Portuguese (Brazil)', 'fil', 'Ewe'];
  expect(typed.map(languageCalled)).toEqual(['fr', 'fr', 'fr', 'pt-BR', 'pt-BR', 'fil', 'ee']);
  expect(() => languageCalled('xx')).toThrow('no language called "xx"');
});
