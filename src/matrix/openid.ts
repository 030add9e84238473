import type { Config } from '../config/load.ts';
import { messageOf } from '../runtime/errors.ts';
import { Client, required } from './client.ts';
import { HomeserverError, replyOf } from './error.ts';

const USERINFO = '/_matrix/federation/v1/openid/userinfo';

/** Asks the configured homeserver, and no other, who owns an OpenID token. The SDK can only issue them. */
export class OpenId {
  private readonly client: Client;

  constructor({ homeserver }: Config) {
    this.client = new Client(homeserver);
  }

  /** Undefined if the token is unknown or has expired. An error never holds the token. */
  async ownerOf(token: string): Promise<string | undefined> {
    try {
      const query = { access_token: token };
      const { sub } = await this.client.request<{ sub?: unknown }>('GET', USERINFO, undefined, query);
      return required(sub, 'sub');
    } catch (error) {
      const reply = replyOf(error);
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
