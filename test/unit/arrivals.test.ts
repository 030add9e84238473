import { expect, test } from '@jest/globals';
import { bareAccount } from '../../src/core/accounts/source.ts';
import { Arrivals } from '../../src/core/accounts/sources/arrivals.ts';
import { HomeserverError } from '../../src/matrix/error.ts';

const NOW = new Date('2030-01-01T00:00:00Z');
const aged = (name, seconds) => ({
  ...bareAccount(`@${name}:example.org`),
  created_at: new Date(NOW.getTime() - seconds * 1000),
});

function homeserverWith(answer) {
  const asked = [];
  const profile = async (userId) => (asked.push(userId), answer(userId));
  return { asked, arrivals: new Arrivals({ profile }, () => NOW) };
}

test('an account that the homeserver lacks is left out for its first minute only', async () => {
  const { arrivals, asked } = homeserverWith(() => undefined);
  const [young, old, undated] = [aged('young', 59), aged('old', 60), bareAccount('@undated:example.org')];
  expect(await arrivals.among([young, old, undated])).toEqual([old, undated]);
  expect(asked).toEqual([young.user_id]);
});

test('an account that has arrived is not asked about again', async () => {
  const { arrivals, asked } = homeserverWith(() => ({}));
  const accounts = [aged('new', 1)];
  for (let poll = 0; poll < 2; poll++) expect(await arrivals.among(accounts)).toEqual(accounts);
  expect(asked).toHaveLength(1);
});

test('accounts are still read while the homeserver is down', async () => {
  const { arrivals } = homeserverWith(() => Promise.reject(new HomeserverError('down')));
  expect(await arrivals.among([aged('new', 1)])).toHaveLength(1);
});

test('an import of many accounts costs no requests', async () => {
  const { arrivals, asked } = homeserverWith(() => undefined);
  expect(await arrivals.among(Array.from({ length: 51 }, (_, n) => aged(`u${n}`, 1)))).toHaveLength(51);
  expect(asked).toEqual([]);
});
