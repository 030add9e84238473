import { expect, test } from '@jest/globals';
import { isNoticeRoomOf, isUnused, ownerOf, ROOM_MARKER } from '../../src/core/rooms/ownership.ts';

const [NOTICES, ANN, BOB] = ['@notices:example.org', '@ann:example.org', '@bob:example.org'];

const event = (type, content, state_key = '', sender = NOTICES) => ({ type, content, state_key, sender });
const member = (userId, membership) => event('m.room.member', { membership }, userId);
const powers = (content) => event('m.room.power_levels', content);

/** An empty room as Synapse makes it for notices. A change replaces the event of the same type and key. */
function room(...changes) {
  const events = [
    event('m.room.create', {}),
    member(NOTICES, 'join'),
    powers({ users_default: -10 }),
    event('m.room.join_rules', { join_rule: 'invite' }),
    event('m.room.history_visibility', { history_visibility: 'shared' }),
    ...changes,
  ];
  return [...new Map(events.map((each) => [each.type + each.state_key, each])).values()];
}
const HERALDS = event('m.room.create', { [ROOM_MARKER]: true });

test.each([
  ["Synapse's, with her invited", [member(ANN, 'invite')]],
  ["Synapse's, which she left", [member(ANN, 'leave')]],
  ['an encrypted one', [member(ANN, 'join'), event('m.room.encryption', {})]],
  ['one that a visitor has left', [member(ANN, 'join'), member(BOB, 'leave')]],
  ['one whose alias was removed', [member(ANN, 'join'), event('m.room.canonical_alias', {})]],
  ["Herald's, before the invite", [HERALDS]],
  ["Herald's, where she may post", [HERALDS, member(ANN, 'join'), powers({ users_default: 0 })]],
  ["Herald's, which she and a visitor have left", [HERALDS, member(ANN, 'leave'), member(BOB, 'leave')]],
])("Ann's notice room can be %s", (_name, changes) => {
  expect(isNoticeRoomOf(room(...changes), NOTICES, ANN)).toBe(true);
});

const SPOILERS = [
  ['a second member', member(BOB, 'join')],
  ['a second invite', member(BOB, 'invite')],
  ['a remote member', member('@eve:elsewhere.org', 'join')],
  ['an invite by email', event('m.room.third_party_invite', { display_name: 'b' }, 'token')],
  ['a public join rule', event('m.room.join_rules', { join_rule: 'public' })],
  ['a restricted join rule', event('m.room.join_rules', { join_rule: 'restricted' })],
  [
    'history that anyone can read',
    event('m.room.history_visibility', { history_visibility: 'world_readable' }),
  ],
  ['an alias', event('m.room.canonical_alias', { alias: '#lobby:example.org' })],
  ['only a further alias', event('m.room.canonical_alias', { alt_aliases: ['#lobby:example.org'] })],
  ['a successor', event('m.room.tombstone', { replacement_room: '!new' })],
];

test.each([
  ...SPOILERS,
  ['ordinary power levels', powers({ users_default: 0 })],
  ['the power levels of an announcement room', powers({ users_default: 0, events_default: 50 })],
  ['the type of a space', event('m.room.create', { type: 'm.space' })],
  ['another creator, who forged the marker', event('m.room.create', { [ROOM_MARKER]: true }, '', ANN)],
])("a room with %s is nobody's notice room", (_name, change) => {
  const state = room(member(ANN, 'join'), change);
  expect([isNoticeRoomOf(state, NOTICES, ANN), ownerOf(state, NOTICES)]).toEqual([false, undefined]);
});

test.each(SPOILERS)(
  "Herald's own empty room with %s is no spare, and is not Herald's to leave",
  (_name, change) => {
    const state = room(HERALDS, change);
    expect([isNoticeRoomOf(state, NOTICES, null), isUnused(state, NOTICES)]).toEqual([false, false]);
  },
);

test('an empty room is a spare only if Herald made it', () => {
  expect([room(HERALDS), room()].map((state) => isNoticeRoomOf(state, NOTICES, null))).toEqual([true, false]);
});
