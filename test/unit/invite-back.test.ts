import { expect, test } from '@jest/globals';
import { nextInvite } from '../../src/core/rooms/invite-back.ts';

test('invites come back at once, then ever more slowly, and at once again after a calm', () => {
  const invited_at = new Date(0);
  const seconds = [0, 1, 2, 3, 99].map(
    (reinvites) => nextInvite({ invited_at, reinvites }, invited_at).at / 1000,
  );
  expect(seconds).toEqual([0, 2, 8, 32, 86_400]);
  expect(nextInvite({ invited_at, reinvites: 3 }, new Date(40_000)).reinvites).toBe(4);
  expect(nextInvite({ invited_at, reinvites: 3 }, new Date(3_600_000)).reinvites).toBe(1);
});
