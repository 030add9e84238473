import { expect, test } from '@jest/globals';
import { afterError } from '../../src/core/delivery/retry.ts';
import { errorFromReply } from '../../src/matrix/client.ts';
import { errorFromNetwork } from '../../src/matrix/error.ts';
import { nextInvite } from '../../src/core/rooms/invite-back.ts';

const matrix = (status, errcode, extra = {}, header = undefined) =>
  errorFromReply(status, { errcode, error: 'no', ...extra }, header);
const after = (error, circumstances = {}) =>
  afterError(error, { failures: 3, maxAttempts: 10, homeserverUp: true, ...circumstances });

test.each([
  [
    'a rate limit waits as told',
    matrix(429, 'M_LIMIT_EXCEEDED', { retry_after_ms: 250 }, '1'),
    'waiting',
    3,
    250,
  ],
  ["a proxy's rate limit waits by its header", errorFromReply(429, '<html>', '7'), 'waiting', 3, 7000],
  ['a server error backs off', matrix(500, 'M_UNKNOWN'), 'waiting', 4, 8000],
  ["a proxy's 404 page is no refusal", errorFromReply(404, '<html>', undefined), 'waiting', 4, 8000],
  ['a refusal is final', matrix(403, 'M_FORBIDDEN'), 'failed', 4, undefined],
])('%s', (_name, error, state, failures, wait) => {
  const setback = after(error);
  expect([setback.state, setback.failures, setback.wait_ms]).toEqual([state, failures, wait]);
});

test('the last attempt fails with its reason, unless the whole homeserver is down', () => {
  const error = errorFromNetwork(new Error('reset'));
  expect(after(error, { failures: 9 })).toEqual({
    state: 'failed',
    failures: 10,
    unsure: true,
    reason: 'the homeserver did not answer (reset)',
  });
  expect(after(error, { failures: 9, homeserverUp: false })).toMatchObject({ state: 'queued', failures: 9 });
});

test('invites come back at once, then ever more slowly, and at once again after a calm', () => {
  const invited_at = new Date(0);
  const seconds = [0, 1, 2, 3, 99].map(
    (reinvites) => nextInvite({ invited_at, reinvites }, invited_at).at / 1000,
  );
  expect(seconds).toEqual([0, 2, 8, 32, 86_400]);
  expect(nextInvite({ invited_at, reinvites: 3 }, new Date(40_000)).reinvites).toBe(4);
  expect(nextInvite({ invited_at, reinvites: 3 }, new Date(3_600_000)).reinvites).toBe(1);
});
