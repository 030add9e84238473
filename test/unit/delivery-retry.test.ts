import { expect, test } from '@jest/globals';
import { afterError, failureLabel } from '../../src/core/delivery/retry.ts';
import { RoomGone } from '../../src/core/rooms/index.ts';
import { errorFromReply } from '../../src/matrix/client.ts';
import { errorFromNetwork } from '../../src/matrix/error.ts';

const matrix = (status, errcode, extra = {}, header = undefined) =>
  errorFromReply(status, { errcode, error: 'no', ...extra }, header);
const after = (error, more = {}) =>
  afterError(error, { failures: 3, maxAttempts: 10, homeserverUp: true, ...more });
const limited = matrix(429, 'M_LIMIT_EXCEEDED', { retry_after_ms: 250 }, '1');

test.each([
  ['a rate limit waits as told', limited, 'waiting', 3, 250],
  ["a proxy's rate limit waits by its header", errorFromReply(429, '<html>', '7'), 'waiting', 3, 7000],
  ['a server error backs off', matrix(500, 'M_UNKNOWN'), 'waiting', 4, 8000],
  ["a proxy's 404 page is no refusal", errorFromReply(404, '<html>'), 'waiting', 4, 8000],
  ['nor is a request that went to the wrong worker', matrix(404, 'M_UNRECOGNIZED'), 'waiting', 4, 8000],
  ['a room that is gone is replaced at once', new RoomGone('purged'), 'queued', 4, undefined],
  ['a refusal is final', matrix(403, 'M_FORBIDDEN'), 'failed', 4, undefined],
])('%s', (_name, error, state, failures, wait) => {
  const result = after(error);
  expect([result.state, result.failures, result.wait_ms]).toEqual([state, failures, wait]);
});

test('the last attempt fails with its reason, unless the whole homeserver is down', () => {
  const error = errorFromNetwork(new Error('reset'));
  expect(after(error, { failures: 9 })).toEqual({
    state: 'failed',
    failures: 10,
    unsure: true,
    reason: 'homeserver_unreachable',
    detail: 'the homeserver did not answer (reset)',
  });
  expect(after(error, { failures: 9, homeserverUp: false })).toMatchObject({ state: 'queued', failures: 9 });
});

test.each([
  ['M_FORBIDDEN', matrix(403, 'M_FORBIDDEN')],
  ['http_403', matrix(403, 'ORG.EXAMPLE_OWN')],
  ['http_502', errorFromReply(502, '<html>')],
  ['no_answer', errorFromNetwork(new Error('reset'))],
  ['other', new Error('500 M_UNKNOWN: not from the homeserver')],
])('a failure is counted in the metrics as %s', (label, error) => {
  expect(failureLabel(after(error))).toBe(label);
});
