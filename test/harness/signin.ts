import type { Page } from 'playwright-core';
import type { Herald } from './herald.ts';
import type { TestUser } from './test-user.ts';

type Credentials = Pick<TestUser, 'id' | 'password'>;
type Fields = Record<string, string | string[]>;

export function signInWithToken(page: Page, herald: Herald, token = herald.apiToken ?? ''): Promise<void> {
  return submit(page, `${herald.internalUrl}/console`, 'api_token', { token });
}

/** `siteUrl` ends in /console or /account. */
export function signInWithPassword(page: Page, siteUrl: string, user: Credentials): Promise<void> {
  return submit(page, siteUrl, 'm.login.password', { user: user.id, password: user.password ?? '' });
}

async function submit(
  page: Page,
  siteUrl: string,
  type: string,
  fields: Record<string, string>,
): Promise<void> {
  // Whoever was signed in would be sent past the form.
  await page.context().clearCookies({ path: new URL(siteUrl).pathname });
  await page.goto(`${siteUrl}/signin`);
  const form = page.locator(`form:has([name=type][value="${type}"])`);
  if (!(await form.isVisible())) await page.locator('details', { has: form }).locator('summary').click();
  for (const [name, value] of Object.entries(fields)) await form.locator(`[name=${name}]`).fill(value);
  await Promise.all([page.waitForEvent('load'), form.locator('button').click()]);
  if (new URL(page.url()).pathname.endsWith('/signin'))
    throw new Error(`Signing in failed: ${await page.getByRole('alert').innerText()}`);
}

/** A browser without the browser: it keeps cookies, and follows no redirect. Paths are relative to the site. */
export class Visitor {
  readonly cookies = new Map<string, string>();
  /** Sent with every request. */
  readonly headers: Record<string, string> = {};
  /** From the last page that had one. */
  csrf = '';

  constructor(public siteUrl: string) {}

  signInWithToken(token: string | undefined): Promise<this> {
    return this.enter({ type: 'api_token', token: token ?? '' });
  }

  signInWithPassword({ id, password = '' }: Credentials): Promise<this> {
    return this.enter({ type: 'm.login.password', user: id, password });
  }

  /** Posts a sign-in form, and answers whatever came of it. */
  async trySignIn(fields: Fields): Promise<Response> {
    for (const name of this.cookies.keys()) if (name.endsWith('_session')) this.cookies.delete(name);
    await this.get('/signin');
    return this.post('/signin', fields);
  }

  get(path = ''): Promise<Response> {
    return this.send(path, {});
  }

  /** Adds `csrf`, unless the fields have one. */
  post(path: string, fields: Fields | FormData = {}): Promise<Response> {
    const pairs = Object.entries(fields).flatMap(([name, values]: [string, string | string[]]) =>
      [values].flat().map((value): [string, string] => [name, value]),
    );
    const body = fields instanceof FormData ? new FormData() : new URLSearchParams(pairs);
    if (fields instanceof FormData) fields.forEach((value, name) => (body as FormData).append(name, value));
    if (!body.has('csrf')) body.set('csrf', this.csrf);
    return this.send(path, { method: 'POST', body });
  }

  private async enter(fields: Fields): Promise<this> {
    const answer = await this.trySignIn(fields);
    const problem = /role="alert">([^<]*)/.exec(await answer.text())?.[1];
    if (answer.status !== 303) throw new Error(`Signing in failed with ${answer.status}: ${problem}`);
    await this.get();
    return this;
  }

  private async send(path: string, init: RequestInit): Promise<Response> {
    const cookie = [...this.cookies].map((pair) => pair.join('=')).join('; ');
    const url = path.startsWith('http') ? path : this.siteUrl + path;
    const response = await fetch(url, { ...init, redirect: 'manual', headers: { ...this.headers, cookie } });
    for (const line of response.headers.getSetCookie()) {
      const [, name = '', value] = /^([^=]+)=([^;]*)/.exec(line) ?? [];
      if (value) this.cookies.set(name, value);
      else this.cookies.delete(name);
    }
    if (response.headers.get('content-type')?.startsWith('text/html'))
      this.csrf = /name="csrf" value="([^"]+)"/.exec(await response.clone().text())?.[1] ?? this.csrf;
    return response;
  }
}
