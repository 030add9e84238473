import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import {
  linkIn,
  onlyRoomOf,
  postAgreement,
  readInbox,
  roomsOf,
  settled,
  startStack,
  waitFor,
} from '../harness/index.ts';

const PNG = Buffer.from(
  'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==',
  'base64',
);

describe.each([
  { reserved: true, heraldDatabase: 'postgres', synapseDatabase: 'postgres' },
  { reserved: false, heraldDatabase: 'embedded', synapseDatabase: 'sqlite' },
])('with reserved: $reserved, on the $heraldDatabase database', (options) => {
  let stack, herald, synapse, alice, link;

  beforeAll(async () => {
    stack = await startStack({
      ...options,
      files: { 'avatar.png': PNG },
      herald: {
        log: { level: 'trace' },
        server_notices: {
          system_mxid_display_name: 'Example Office',
          system_mxid_avatar_url: 'avatar.png',
          room_name: 'Official',
          room_topic: 'From your server',
          room_avatar_url: 'avatar.png',
        },
        user_consent: {
          server_notice_content: {
            body: '{{ display_name }}: 100% of {{ policy_name }} {{ version }} at %(consent_uri)s',
            formatted_body: '<b>{{ display_name }}</b>',
          },
        },
      },
    });
    ({ herald, synapse } = stack);
    alice = await synapse.createUser('alice', { displayName: '<i>Al & {{ 1 }}' });
  });
  afterAll(() => stack?.stop());

  test.each([
    ['@bob:elsewhere.example', 'remote user'],
    ['nobody', 'no account @nobody:test.local'],
    ['notices', 'notices user itself'],
    ['a:b', 'not a user id'],
  ])('sending to %s is refused', async (user, cause) => {
    const { code, stderr } = await herald.cli('send', user, '--body', 'Hello');
    expect([code, stderr]).toEqual([1, expect.stringContaining(cause)]);
  });

  // Each step needs those before it, so they are one test.
  test('a new user is asked once in a room of their own, agrees, and is asked again for a new version', async () => {
    await inviteShowsTheRoom();
    await inviteStays();
    await roomHoldsOneNotice();
    await leaverIsInvitedBack();
    await onlyTheFormRecords();
    await mayStayOutAfterAgreeing();
    await restartRepeatsNothing();
    await avatarIsUploadedOnce();
    await metricsCountDeliveries();
    await blockerIsAskedOnce();
    logHoldsNoSecret();
  });

  /** A new user gets an invite that shows the name, topic, avatar and sender. */
  async function inviteShowsTheRoom() {
    await onlyRoomOf(alice);
    const [{ state }] = await alice.invites();
    const content = (type, key = '') =>
      state.find((event) => event.type === type && event.state_key === key)?.content;
    expect(content('m.room.name').name).toBe('Official');
    expect(content('m.room.topic').topic).toBe('From your server');
    expect(content('m.room.avatar').url).toMatch(/^mxc:\/\/test\.local\//);
    expect(content('m.room.create')['m.federate']).toBe(false);
    expect(content('m.room.join_rules').join_rule).toBe('invite');
    expect(content('m.room.member', stack.noticesUserId)).toMatchObject({
      displayname: 'Example Office',
      avatar_url: content('m.room.avatar').url,
    });
  }

  /** The invite cannot be got rid of. */
  async function inviteStays() {
    const roomId = await onlyRoomOf(alice);
    const { status, body } = await alice.leave(roomId);
    expect([status, body.errcode]).toEqual(
      options.reserved ? [403, 'M_CANNOT_LEAVE_SERVER_NOTICE_ROOM'] : [200, undefined],
    );
    expect(await onlyRoomOf(alice)).toBe(roomId);
  }

  /** The room is tagged, holds one notice with a personal link, and is read-only. */
  async function roomHoldsOneNotice() {
    const { roomId, messages, bodies } = await readInbox(alice);
    link = linkIn(bodies[0]);
    expect(bodies).toEqual([`<i>Al & {{ 1 }}: 100% of Privacy Policy 1.0 at ${link}`]);
    expect(messages[0].content.formatted_body).toBe('<b>&lt;i&gt;Al &amp; {{ 1 }}</b>');
    expect((await herald.cli('consent', 'link', 'alice')).stdout.trim()).toBe(link);
    expect(await alice.tags(roomId)).toEqual({ 'm.server_notice': {} });

    const room = `/rooms/${encodeURIComponent(roomId)}`;
    expect(
      (await alice.request('PUT', `${room}/send/m.room.message/1`, { msgtype: 'm.text', body: 'hi' })).status,
    ).toBe(403);
    expect((await alice.request('POST', `${room}/invite`, { user_id: synapse.admin.id })).status).toBe(403);
    expect((await synapse.admin.request('POST', `${room}/join`, {})).status).toBe(403);
  }

  /** Someone who leaves without agreeing is invited back to the same room. */
  async function leaverIsInvitedBack() {
    const roomId = await onlyRoomOf(alice);
    expect((await alice.leave(roomId)).status).toBe(200);
    expect((await readInbox(alice)).roomId).toBe(roomId);
  }

  /** Following the link records nothing until the form is posted. */
  async function onlyTheFormRecords() {
    expect((await fetch(link)).status).toBe(200);
    expect(await herald.json('consent', 'show', 'alice')).toMatchObject({
      entries: [],
      outstanding: [{ version: '1.0' }],
    });
    expect((await postAgreement(link, '1.0')).status).toBe(200);
    expect(await herald.json('consent', 'show', alice.id)).toMatchObject({
      outstanding: [],
      entries: [
        {
          action: 'accept',
          version: '1.0',
          method: 'consent_page',
          document_sha256: expect.stringMatching(/^\w{64}$/),
        },
      ],
    });
    expect((await herald.cli('status')).stdout).toContain('Privacy Policy 1.0: 1 accepted, 1 behind');
  }

  /** Someone who agreed may stay out, until the next notice. */
  async function mayStayOutAfterAgreeing() {
    const roomId = await onlyRoomOf(alice);
    await alice.leave(roomId);
    await waitFor(async () => (await herald.api('GET', '/status')).body.rooms.left === 1);
    await settled(herald);
    expect(await roomsOf(alice)).toEqual([]);

    expect((await herald.cli('send', 'alice', '--body', 'Down at 5, 100% sure')).code).toBe(0);
    const inbox = await readInbox(alice, 2);
    expect(inbox.roomId).toBe(roomId);
    expect(inbox.bodies[1]).toBe('Down at 5, 100% sure');
  }

  /** A restart repeats nothing, and a raised version asks once more in the same room. */
  async function restartRepeatsNothing() {
    expect(await herald.stop()).toBe(0);
    await herald.start();
    await settled(herald);
    expect((await readInbox(alice)).bodies).toHaveLength(2);

    await herald.stop();
    herald.writeFile('policies/en/1.10.md', '# Privacy\n\nNew words.');
    herald.configure({ user_consent: { version: '1.10' } });
    await herald.start();
    await settled(herald);
    const { bodies } = await readInbox(alice, 3);
    expect(bodies.slice(2)).toEqual([expect.stringContaining('Privacy Policy 1.10 at')]);
  }

  /** The avatar was uploaded once over three starts. */
  async function avatarIsUploadedOnce() {
    const { body } = await synapse.admin.request('GET', '/_synapse/admin/v1/statistics/users/media');
    expect(body.users).toMatchObject([{ user_id: stack.noticesUserId, media_count: 1 }]);
  }

  /** Metrics count the deliveries. */
  async function metricsCountDeliveries() {
    const metrics = await (await fetch(`${herald.internalUrl}/metrics`)).text();
    expect(metrics).toContain('herald_deliveries{state="sent"} 5');
    expect(metrics).toContain('herald_consent_accounts{policy="privacy_policy",standing="behind"} 2');
  }

  /** Synapse lets only its own notices user past a block on invites. Any other has to wait until it is lifted. */
  async function blockerIsAskedOnce() {
    const user = await herald.stop().then(() => synapse.createUser('blocker'));
    const setting = `/user/${user.id}/account_data/m.invite_permission_config`;
    await user.request('PUT', setting, { default_action: 'block' });
    await herald.start();
    if (!options.reserved) {
      await waitFor(() => herald.logs().includes('M_INVITE_BLOCKED'));
      await user.request('PUT', setting, {});
    }
    expect((await readInbox(user)).bodies).toHaveLength(1);
  }

  /** Even the trace log holds no token, secret or personal link. */
  function logHoldsNoSecret() {
    const secrets = [
      herald.asToken,
      herald.hsToken,
      herald.apiToken,
      herald.config.form_secret,
      synapse.admin.token,
    ];
    expect(herald.logs()).toContain('Agreement recorded');
    for (const secret of [...secrets, new URL(link).searchParams.get('h')])
      expect(herald.logs()).not.toContain(secret);
  }
});
