import type { Config } from '../config/load.ts';
import { messageOf } from '../runtime/errors.ts';
import { Client } from './client.ts';
import { HomeserverError } from './error.ts';

const USERINFO = '/_matrix/federation/v1/openid/userinfo';

/** Asks the configured homeserver, and no other, whose an OpenID token is. */
export class OpenId {
  private readonly client: Client;

  constructor({ homeserver }: Config) {
    this.client = new Client(homeserver.url, '', homeserver.request_timeout);
  }

  /** Undefined if the token is unknown or has expired. An error never holds the token. */
  async ownerOf(token: string): Promise<string | undefined> {
    try {
      const { sub } = await this.client.request<{ sub?: unknown }>('GET', USERINFO, {
        query: { access_token: token },
      });
      if (typeof sub === 'string') return sub;
      throw new HomeserverError('the homeserver named no user');
    } catch (error) {
      const reply = error instanceof HomeserverError ? error.reply : undefined;
      if (reply?.status === 401 && reply.errcode) return undefined;
      // The reply's own words are left out, as they may quote the URL.
      const cause = reply ? `the homeserver answered ${reply.status}` : messageOf(error);
      const fix =
        reply?.status === 404
          ? ` Add \`openid\` to the resources of the Synapse listener at homeserver.url, so that it serves ${USERINFO}.`
          : '';
      throw new HomeserverError(`Herald cannot check OpenID tokens: ${cause}.${fix}`, reply);
    }
  }
}
