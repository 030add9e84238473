import { expect, test } from '@jest/globals';
import { unservedAmong } from '../../src/core/accounts/unserved.ts';
import { asLocalUserId, requireLocalUserId } from '../../src/matrix/user-id.ts';
import { typedUserId } from '../../src/web/signin/providers/chain.ts';

const SERVER = 'example.org';
const LONGEST = 'ë'.repeat(121);

test.each(['zoë', 'Ann Lee', `"o'n"`, 'a/b\\c', '100%41', '😀', 'tab\tand\nline', LONGEST])(
  'the historical localpart %j names a user, alone or in full',
  (localpart) => {
    const userId = `@${localpart}:${SERVER}`;
    expect([asLocalUserId(localpart, SERVER), asLocalUserId(userId, SERVER)]).toEqual([userId, userId]);
  },
);

test('the empty localpart is named only in full, never by a field left blank', () => {
  for (const read of [asLocalUserId, typedUserId]) {
    expect(['@:example.org', '', '@'].map((name) => read(name, SERVER))).toEqual([
      '@:example.org',
      undefined,
      undefined,
    ]);
  }
});

test.each([
  [`${LONGEST}a`, 'Matrix allows 255 bytes'],
  ['a\0b', 'is not a user id'],
  ['a\ud83d', 'is not a user id'],
  ['@a:b:example.org', 'is not a user id'],
  ['@zoë:example.org\n', 'is not a user id'],
  ['@zoë:elsewhere.example', 'is a remote user'],
])('%j is refused', (name, cause) => {
  expect(() => requireLocalUserId(name, SERVER)).toThrow(cause);
});

test('a malformed id in a source is reported, and a remote one is not', () => {
  expect(unservedAmong(['zoë', '@a:elsewhere.example', '@a:b:example.org'], SERVER)).toEqual([
    expect.stringContaining('"@a:b:example.org" is not a user id'),
  ]);
});
