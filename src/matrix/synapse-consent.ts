import { listenerUrl, type Config } from '../config/load.ts';
import { messageOf } from '../runtime/errors.ts';
import { HomeserverError } from './error.ts';

const PATH = '/_matrix/consent';
const TIMEOUT_MS = 10_000;
const MAX_PAGE_BYTES = 1024 * 1024;

interface Page {
  status: number;
  text: string;
}

/** What replies at the address of Synapse's consent page. */
export type Responder = 'synapse' | 'other_secret' | 'herald' | 'unknown';

/** Synapse's own consent feature, through the pages that it serves to browsers. */
export class SynapseConsent {
  readonly url: string;

  constructor(private readonly config: Pick<Config, 'homeserver' | 'listeners'>) {
    this.url = config.homeserver.consent_url ?? config.homeserver.url + PATH;
  }

  /**
   * Synapse's `user_consent.version`, or null if it has none. The fallback page of `m.login.terms` links to it
   * whether or not registration is open, and unlike an empty `/register` it starts no session.
   */
  async version(): Promise<string | null> {
    const page = `${this.config.homeserver.url}/_matrix/client/v3/auth/m.login.terms/fallback/web`;
    const { status, text } = await load(`${page}?session=none`);
    const version = status === 200 ? /_matrix\/consent\?v=([^"'<>]+)/.exec(text)?.[1] : undefined;
    if (version === undefined) {
      throw new HomeserverError(`${page} answered ${status} without Synapse's consent version`, { status });
    }
    return version === 'None' ? null : version;
  }

  /** Opens `link`, which must be signed for an account that does not exist. Synapse checks the signature first. */
  async identify(link: string): Promise<Responder> {
    const { search } = new URL(link);
    const page = await load(this.url + search);
    if (says(page, 404, 'Unknown user')) return 'synapse';
    if (says(page, 403, 'HMAC incorrect')) return 'other_secret';
    const own = await load(listenerUrl(this.config.listeners.public) + PATH + search).catch(() => undefined);
    return own?.status === page.status && own.text === page.text ? 'herald' : 'unknown';
  }

  /** Records an agreement as the owner of this personal link. Returns false if Synapse has no such account. */
  async agree(link: string, version: string): Promise<boolean> {
    const body = new URLSearchParams([...new URL(link).searchParams, ['v', version]]);
    const page = await load(this.url, { method: 'POST', body });
    // Synapse stores the agreement before it looks for the page to show.
    if (page.status === 200 || says(page, 404, 'success.html not found')) return true;
    if (says(page, 404, 'Unknown user')) return false;
    if (page.status === 400 && /\P{ASCII}/u.test(body.get('u') ?? '')) {
      throw new HomeserverError(
        `Synapse's consent page takes only ASCII user ids, so it cannot record that ${body.get('u')} agreed. ` +
          "To unblock them, block with Herald's module in place of Synapse's block_events_error",
        { status: page.status },
      );
    }
    throw new HomeserverError(`${this.url} answered ${page.status}`, { status: page.status });
  }

  /** Why agreements cannot be posted to this responder, and the fix. */
  explain(responder: Exclude<Responder, 'synapse'>): [string, string] {
    const direct = "Set homeserver.consent_url to /_matrix/consent on Synapse's own port, not on the proxy.";
    if (responder === 'herald') return [`${this.url} leads back to Herald, not to Synapse.`, direct];
    if (responder === 'other_secret') return SECRET_DIFFERS;
    return [
      `${this.url} is not Synapse's consent page.`,
      `Add consent to the resources of Synapse's listener. ${direct}`,
    ];
  }
}

export const SECRET_DIFFERS: [string, string] = [
  "Synapse's form_secret differs from Herald's, so each refuses the other's links.",
  "Copy Synapse's form_secret into Herald's config, and restart Herald.",
];

function says(page: Page, status: number, message: string): boolean {
  return (
    page.status === status &&
    page.text.includes(`<title>Error ${status}</title>`) &&
    page.text.includes(`<p>${message}</p>`)
  );
}

async function load(url: string, request: RequestInit = {}): Promise<Page> {
  try {
    // A redirect would take a personal link somewhere else.
    const response = await fetch(url, {
      ...request,
      redirect: 'manual',
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    const chunks: Uint8Array[] = [];
    let bytes = 0;
    for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
      chunks.push(chunk);
      if ((bytes += chunk.length) > MAX_PAGE_BYTES) break;
    }
    return { status: response.status, text: Buffer.concat(chunks).toString() };
  } catch (error) {
    const cause = messageOf((error as Error).cause ?? error);
    throw new HomeserverError(`${url.split('?')[0]} did not answer (${cause})`);
  }
}
