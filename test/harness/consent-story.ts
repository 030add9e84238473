import type { Herald } from './herald.ts';
import type { Invite, MatrixEvent, TestUser } from './test-user.ts';
import { waitFor } from './wait-for.ts';

export interface ConsentRecord {
  user_id: string;
  outstanding: { policy_id: string; version: string }[];
  entries: { policy_id: string; version: string; action: string; method: string }[];
}

export function awaitInvite(user: TestUser): Promise<Invite> {
  return waitFor(async () => (await user.invites())[0] ?? false);
}

/** The first message in a joined room that holds a consent link. */
export function awaitConsentNotice(
  user: TestUser,
  roomId: string,
): Promise<{ notice: MatrixEvent; link: string }> {
  return waitFor(async () => {
    for (const notice of await user.messages(roomId)) {
      const link = /http\S+\/_matrix\/consent\?\S*h=[0-9a-f]{64}/.exec(String(notice.content.body))?.[0];
      if (link) return { notice, link };
    }
    return false;
  });
}

/** Opens the page and submits its form with the fields that the page itself gave. */
export async function acceptThroughPage(link: string): Promise<Response> {
  const page = await fetch(link);
  if (!page.ok) throw new Error(`The consent page answered ${page.status}.`);
  const html = await page.text();
  const form = new URLSearchParams();
  for (const [, name = '', value = ''] of html.matchAll(/<input[^>]* name="(\w+)" value="([^"]*)"/g)) {
    form.append(name, value);
  }
  if (!form.has('h')) throw new Error('The consent page has no form.');
  return fetch(new URL('consent', link), { method: 'POST', body: form });
}

export function consentOf(herald: Herald, user: TestUser): Promise<ConsentRecord> {
  return herald.json<ConsentRecord>('consent', 'show', user.id);
}
