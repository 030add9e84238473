import type { CookieSerializeOptions } from '@fastify/cookie';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { sameSecret } from '../../http/tokens.ts';
import { newSecret } from '../../http/keys.ts';
import { DAY_MS } from '../../runtime/clock.ts';
import type { Site } from './site.ts';

const YEAR_MS = 365 * DAY_MS;

/** `browser` ties forms to one browser. `known` shows that someone has signed in from it before. */
type Cookie = 'session' | 'browser' | 'known';

export class Cookies {
  readonly #secure: boolean;

  constructor(private readonly site: Site) {
    this.#secure = site.url.startsWith('https:');
  }

  read(request: FastifyRequest, cookie: Cookie): string | undefined {
    return request.cookies[this.#describe(cookie)[0]] || undefined;
  }

  write(reply: FastifyReply, cookie: Cookie, value: string, lifetimeMs = YEAR_MS): void {
    const [name, options] = this.#describe(cookie);
    reply.setCookie(name, value, { ...options, maxAge: Math.ceil(lifetimeMs / 1000) });
  }

  clear(reply: FastifyReply, cookie: Cookie): void {
    reply.clearCookie(...this.#describe(cookie));
  }

  /** The browser's id, which it is given if it has none. */
  browser(reply: FastifyReply): string {
    const held = this.read(reply.request, 'browser');
    const id = held ?? newSecret();
    if (!held) this.write(reply, 'browser', id);
    return id;
  }

  #describe(cookie: Cookie): [string, CookieSerializeOptions] {
    // A sibling domain cannot plant a __Host- cookie, but such a cookie cannot have a path.
    const hostOnly = this.#secure && cookie === 'browser';
    const prefix = hostOnly ? '__Host-' : this.#secure ? '__Secure-' : '';
    // Lax, so that a link from a chat finds its reader still signed in.
    return [
      `${prefix}herald_${this.site.name}_${cookie}`,
      { httpOnly: true, sameSite: 'lax', secure: this.#secure, path: hostOnly ? '/' : this.site.path },
    ];
  }
}

/** A field of the query or the form. Empty if it is missing, repeated, a file, or holds a NUL. */
export function fieldOf(fields: unknown, name: string): string {
  const value = (fields as Record<string, unknown> | null | undefined)?.[name];
  return typeof value === 'string' && !value.includes('\0') ? value : '';
}

/** Whether a form came from one of the site's own pages, with this token. */
export function isGenuine({ headers, body }: FastifyRequest, site: Site, csrf: string): boolean {
  const { 'sec-fetch-site': from, origin = 'null', host } = headers;
  // Browsers send the first only over HTTPS or loopback, and hide the second on a page that sends no referrer.
  const own = from
    ? from === 'same-origin' || from === 'none'
    : origin === 'null' || origin === new URL(site.url).origin || URL.parse(origin)?.host === host;
  const [posted] = [(body as { csrf?: unknown } | null | undefined)?.csrf].flat();
  return own && typeof posted === 'string' && sameSecret(posted, csrf);
}

/** `next` if it is a page of this site, and otherwise the site's first page. */
export function safeNext(site: Site, next: string): string {
  const url = next.startsWith('/') && next.length <= 2000 ? URL.parse(next, site.url) : null;
  const inside = url && `${url.origin}${url.pathname}/`.startsWith(`${site.url}/`);
  return inside && !/^\/sign(in|out)\b/.test(url.pathname.slice(site.path.length))
    ? url.pathname + url.search
    : site.path;
}
