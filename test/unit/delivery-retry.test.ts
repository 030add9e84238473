import { expect, test } from '@jest/globals';
import { afterError, failureLabel } from '../../src/core/delivery/retry.ts';
import { waitAfter } from '../../src/core/delivery/try-again.ts';
import { InviteRefused, RoomGone } from '../../src/core/rooms/index.ts';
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
  ['invite_refused', new InviteRefused('no', { status: 403, errcode: 'M_INVITE_BLOCKED' }), 9, undefined],
  ['homeserver_refused', matrix(403, 'M_RESOURCE_LIMIT_EXCEEDED'), 9, undefined],
  ['errors', matrix(500, 'M_UNKNOWN'), 10, true],
])('a delivery that never fails is held instead, as %s', (obstacle, error, failures, unsure) => {
  const result = after(error, { failures: 9, neverFails: true });
  expect([result.state, result.obstacle, result.failures, result.unsure]).toEqual([
    'held',
    obstacle,
    failures,
    unsure,
  ]);
});

test('an error keeps later deliveries waiting only until the delivery has once been held', () => {
  const stateIf = (wasHeld) => after(matrix(500, 'M_UNKNOWN'), { neverFails: true, wasHeld }).state;
  expect([stateIf(false), stateIf(true)]).toEqual(['waiting', 'held']);
});

test('the wait of a held delivery doubles from 2 s up to a day', () => {
  const waits = [];
  for (let waited = 0; waits.length < 20; waited += waits.at(-1)) waits.push(waitAfter(waited));
  expect([waits.slice(0, 4), waits.at(-1)]).toEqual([[2000, 4000, 8000, 16_000], 86_400_000]);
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
