// Starts a build on what a release stored, and observes what it says and does.
import { join } from 'node:path';
import type { Herald } from '../harness/herald.ts';
import { roomsOf, settled } from '../harness/inbox.ts';
import { successOf } from '../harness/request.ts';
import { Visitor } from '../harness/signin.ts';
import { TestUser, type MatrixEvent } from '../harness/test-user.ts';
import type { Cast, Probe } from './cast.ts';
import { deploy, SYNAPSE_DATABASE, type Deployment } from './deployment.ts';

type Replies = Record<string, { status: number; body: unknown }>;

export interface Observations {
  /** What Herald says while the homeserver is out of reach, so that nothing has moved yet. */
  stored: Replies;
  /** What each user has once the work in flight is finished. */
  outcome: Record<string, unknown>;
  afterwards: Replies;
  signIns: Record<string, number>;
}

/** `untilFinished` is handed a function that reads the outcome so far. */
export async function carryOn(
  herald: Herald,
  cast: Cast,
  untilFinished: (read: () => Promise<Observations['outcome']>) => Promise<unknown>,
): Promise<Observations> {
  const deployment = await deploy(herald, join(herald.dir, SYNAPSE_DATABASE));
  try {
    deployment.proxy.add(() => ({ status: 502 }));
    await herald.start({ healthy: false });
    const stored = await repliesTo(
      herald,
      cast.probes.filter(({ afterwards }) => !afterwards),
    );

    deployment.proxy.reset();
    for (const id of cast.pausedNotices) await successOf(herald.api('POST', `/notices/${id}/resume`));
    await untilFinished(() => outcomeOf(deployment, cast));
    const afterwards = await repliesTo(
      herald,
      cast.probes.filter(({ afterwards }) => afterwards),
    );
    const signIns: Observations['signIns'] = {};
    for (const code of cast.accessCodes) {
      const visitor = new Visitor(`${herald.publicUrl}/account`);
      signIns[code] = (await visitor.trySignIn({ type: 'access_code', code })).status;
    }
    // Read again when nothing is left to send, so that a repeat cannot come too late to be seen.
    await settled(herald);
    return { stored, outcome: await outcomeOf(deployment, cast), afterwards, signIns };
  } finally {
    await deployment.stop();
  }
}

async function repliesTo(herald: Herald, probes: Probe[]): Promise<Replies> {
  const replies: Replies = {};
  for (const { listener, path, headers, body, excerpt } of probes) {
    const response = await fetch((listener === 'public' ? herald.publicUrl : herald.internalUrl) + path, {
      method: body ? 'POST' : 'GET',
      headers: { ...headers, ...(body ? { 'content-type': 'application/json' } : {}) },
      body: JSON.stringify(body),
    });
    const text = await response.text();
    replies[path] = {
      status: response.status,
      body: excerpt ? new RegExp(excerpt).exec(text)?.[0] : JSON.parse(text, withoutTiming),
    };
  }
  return replies;
}

/** A delivery that was under way goes back to the queue at some moment after the start. */
function withoutTiming(this: object, key: string, value: unknown): unknown {
  const underWay = key === 'state' && 'user_id' in this && (value === 'sending' || value === 'waiting');
  return underWay ? 'queued' : value;
}

async function outcomeOf({ synapse, smtp }: Deployment, cast: Cast): Promise<Observations['outcome']> {
  const admin = new TestUser(synapse.url, `@admin:${synapse.serverName}`, cast.adminToken);
  const ask = <Body>(path: string): Promise<Body> =>
    successOf(admin.request<Body>('GET', `/_synapse/admin${path}`));

  async function messagesIn(roomId: string): Promise<object> {
    // Through the admin API, since joining would change what Herald does.
    const { chunk } = await ask<{ chunk: MatrixEvent[] }>(`/v1/rooms/${roomId}/messages?dir=f&limit=500`);
    const bodies = chunk
      .filter(({ type }) => type === 'm.room.message')
      .map(({ content }) => String(content.body ?? '(redacted)'));
    // The clock decides when a reminder comes, and so where it stands among the rest.
    const isReminder = (body: string): boolean => body.startsWith('Reminder');
    return { messages: bodies.filter((body) => !isReminder(body)), reminders: bodies.filter(isReminder) };
  }

  const users = cast.users.map(async ({ id, token }) => {
    const user = new TestUser(synapse.url, id, token);
    const terms = await user.request<{ accepted?: string[] }>(
      'GET',
      `/user/${id}/account_data/m.accepted_terms`,
    );
    const state = {
      rooms: await Promise.all((await roomsOf(user)).map(messagesIn)),
      version_in_synapse: (await ask<{ consent_version: string | null }>(`/v2/users/${id}`)).consent_version,
      accepted_terms: terms.body.accepted?.sort() ?? [],
    };
    return [id, state];
  });
  return {
    ...Object.fromEntries(await Promise.all(users)),
    mail: smtp.received.map(({ to }) => to.join()).sort(),
  };
}
