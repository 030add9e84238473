import { expect, test } from '@jest/globals';
import { hidePeople, hideSecrets } from '../../src/integrations/monitoring/secrets.ts';

test("errors hide the config's secrets, passwords in addresses and personal links", () => {
  const config = {
    api_tokens: [{ name: 'operations', token: 'a-long-token' }],
    form_secret: 'sesame-sesame',
  };
  const message = `operations sent a-long-token to postgres://herald:p@ss@db/x and /consent?u=a&h=${'0'.repeat(64)}`;
  expect(hideSecrets(message, config)).toBe(
    'operations sent [hidden] to postgres://herald:[hidden]@db/x and /consent?u=a&h=[hidden]',
  );
  expect(hideSecrets('Change sesame-sesame.', config)).toBe('Change [hidden].');
});

test.each([
  '@ann:example.org:8448',
  '"@ann:other.example"',
  '@ann of old:example.org:8448',
  '/users/%40ann%3Aexample.org/devices',
  '<ann@mail.example>',
  'https://example.org/_matrix/consent?u=ann&h=00',
  'https://example.org/account/signin#token=ann',
])('readers with no token are not shown %s', (personal) => {
  expect(hidePeople(`refused ${personal} with 403`, 'example.org:8448')).toBe('refused [hidden] with 403');
});

test('an error that names nobody is left as it is', () => {
  const error = 'relation "notices" does not exist at http://127.0.0.1:8008/. Is it up?';
  expect(hidePeople(error, 'example.org')).toBe(error);
});
