import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { compareVersions } from '../../src/core/policies/versions/order.ts';

const QUICK = { seed: 7448, numRuns: 500 };

test.each([
  ['1.9', '1.10'],
  ['1', '1.0'],
  ['draft', '0.1'],
  ['v2', '3'],
  ['2024-12-31', '2025-01-01'],
])('%s is below %s', (lower, higher) => {
  expect(compareVersions(lower, higher)).toBeLessThan(0);
  expect(compareVersions(higher, lower)).toBeGreaterThan(0);
});

test('dotted numbers sort by the first number that differs, however long it is', () => {
  const numbers = fc.array(fc.bigInt({ min: 0n, max: 10n ** 30n }), { maxLength: 3 });
  const step = fc.bigInt({ min: 1n, max: 10n ** 30n });
  fc.assert(
    fc.property(numbers, step, step, numbers, numbers, (start, low, rise, lowEnd, highEnd) => {
      const lower = [...start, low, ...lowEnd].join('.');
      expect(compareVersions(lower, [...start, low + rise, ...highEnd].join('.'))).toBeLessThan(0);
    }),
    QUICK,
  );
});

test('a leading v and leading zeros change nothing', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(), { minLength: 1 }), (parts) => {
      expect(compareVersions(parts.join('.'), `v${parts.map((part) => `0${part}`).join('.')}`)).toBe(0);
    }),
    QUICK,
  );
});
