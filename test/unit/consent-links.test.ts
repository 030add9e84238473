import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { ConsentLinks } from '../../src/core/consent/links.ts';
import { asLocalUserId } from '../../src/matrix/user-id.ts';

const QUICK = { seed: 7448, numRuns: 300 };
const links = new ConsentLinks('https://example.org/herald', 'sécret', 'example.org');
const userIds = fc
  .oneof(fc.string({ maxLength: 40 }), fc.string({ unit: 'binary', maxLength: 40 }))
  .map((text) => `@${text.replace(/[:\0]/g, '')}:example.org`);

function fieldsFor(userId: string): { u: string; h: string } {
  const query = new URL(links.linkFor(userId)).searchParams;
  return { u: query.get('u') ?? '', h: query.get('h') ?? '' };
}

// Made with Python's hmac and urlencode, as Synapse makes them.
test.each([
  ['alice', 'u=alice&h=46b7e87b0992e98c56278499d453d50a1a223ec23d105adbeb0a1183c9ed966a'],
  ['a+b/c=d', 'u=a%2Bb%2Fc%3Dd&h=33eea6032aa2eccdf144f26d31ae40afbeea9ce17024eda41a6c4ac283f86b7b'],
  [
    "o'neil(x)!*~",
    'u=o%27neil%28x%29%21%2A~&h=751bd74329f408144607e784e7d227dacbbb49126020d68a395a27663d9e555e',
  ],
  ['Ann Lee', 'u=Ann+Lee&h=eb994c8dd6748e0df74fe3f55c6d43a05f1c2b26d3541aeef58920581bbc5b95'],
  ['zoë😀', 'u=zo%C3%AB%F0%9F%98%80&h=50dac52b52802e48064e44710bc9acbab8bf0d3acd4e8fbe94381bfff0f838dd'],
  ['', 'u=%40%3Aexample.org&h=61ee906c469c492fd2735107380e5555b33275e653a9d84e302444b58aaff436'],
])("the link for %s is Synapse's", (localpart, query) => {
  expect(links.linkFor(`@${localpart}:example.org`)).toBe(
    `https://example.org/herald/_matrix/consent?${query}`,
  );
});

test('every link verifies and names its user', () => {
  fc.assert(
    fc.property(userIds, (userId) => {
      const { u, h } = fieldsFor(userId);
      expect(links.verify(u, h)).toBe(true);
      expect(asLocalUserId(u, 'example.org')).toBe(userId);
    }),
    QUICK,
  );
});

test('a signature serves no other user, and no longer once it is changed', () => {
  const changes = fc.tuple(fc.nat(63), fc.string({ unit: 'binary', maxLength: 2 }));
  fc.assert(
    fc.property(userIds, userIds, changes, (one, other, [index, text]) => {
      const { u, h } = fieldsFor(one);
      const changed = h.slice(0, index) + text + h.slice(index + 1);
      expect(links.verify(fieldsFor(other).u, h)).toBe(one === other);
      expect(links.verify(u, changed)).toBe(changed === h);
    }),
    QUICK,
  );
});

test('a remote user gets no link', () => {
  expect(() => links.linkFor('@alice:elsewhere.example')).toThrow('remote user');
});
