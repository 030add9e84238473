import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import type { Settings } from './overrides.ts';
import { queryPostgres } from './postgres.ts';
import { requestJson, successOf } from './request.ts';
import type { Synapse } from './synapse.ts';
import { TestUser } from './test-user.ts';

/** The columns of MAS's tables that the documented query reads. */
const TABLES = `
  CREATE TABLE users (user_id uuid PRIMARY KEY, username text NOT NULL UNIQUE, created_at timestamptz NOT NULL,
                      deactivated_at timestamptz, is_guest boolean NOT NULL DEFAULT false);
  CREATE TABLE user_terms (user_id uuid NOT NULL REFERENCES users, terms_url text NOT NULL,
                           created_at timestamptz NOT NULL, UNIQUE (user_id, terms_url))`;

const CLIENT_SCOPE = 'urn:matrix:client:api:*';

interface Session {
  username: string;
  device_id: string;
  scope: string;
}

export async function startMasStandIn(databaseUrl: string): Promise<MasStandIn> {
  await queryPostgres(databaseUrl, TABLES);
  const mas = new MasStandIn(databaseUrl);
  await once(mas.server.listen(0, '127.0.0.1'), 'listening');
  return mas;
}

/** Stands in for Matrix Authentication Service: its token introspection, two tables, and its calls to Synapse. */
export class MasStandIn {
  readonly server = createServer((request, response) => {
    void this.answer(request).then(([status, body]) => {
      response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
    });
  });
  private readonly secret = randomUUID();
  private readonly sessions = new Map<string, Session>();

  constructor(readonly databaseUrl: string) {}

  /** The overrides that make Synapse delegate to it. */
  get synapseSettings(): Settings {
    const endpoint = `http://127.0.0.1:${(this.server.address() as AddressInfo).port}/`;
    return { matrix_authentication_service: { enabled: true, endpoint, secret: this.secret } };
  }

  /** Writes the user and the accepted URL together, as MAS does. Synapse knows nothing of it yet. */
  async signUp(username: string, termsUrl?: string): Promise<void> {
    await queryPostgres(
      this.databaseUrl,
      `WITH made AS (INSERT INTO users VALUES (gen_random_uuid(), $1, now()) RETURNING user_id)
       INSERT INTO user_terms SELECT user_id, $2, now() FROM made WHERE $2::text IS NOT NULL`,
      [username, termsUrl ?? null],
    );
  }

  /** The job that MAS runs after a sign-up. */
  provision(synapse: Synapse, localpart: string): Promise<unknown> {
    return this.tell(synapse, 'provision_user', { localpart });
  }

  async signIn(synapse: Synapse, username: string, { admin = false } = {}): Promise<TestUser> {
    const [token, device_id] = [randomUUID(), randomUUID()];
    await this.tell(synapse, 'upsert_device', { localpart: username, device_id });
    const scope = admin ? `${CLIENT_SCOPE} urn:synapse:admin:*` : CLIENT_SCOPE;
    this.sessions.set(token, { username, device_id, scope });
    return new TestUser(synapse.url, `@${username}:${synapse.serverName}`, token);
  }

  async deactivate(synapse: Synapse, localpart: string): Promise<void> {
    const statement = 'UPDATE users SET deactivated_at = now() WHERE username = $1';
    await queryPostgres(this.databaseUrl, statement, [localpart]);
    await this.tell(synapse, 'delete_user', { localpart, erase: false });
  }

  stop(): void {
    this.server.close().closeAllConnections();
  }

  private tell(synapse: Synapse, action: string, body: object): Promise<unknown> {
    return successOf(requestJson('POST', `${synapse.url}/_synapse/mas/${action}`, body, this.secret));
  }

  private async answer(request: IncomingMessage): Promise<[number, object]> {
    if (request.url !== '/oauth2/introspect') return [404, {}];
    if (request.headers.authorization !== `Bearer ${this.secret}`) return [401, {}];
    const session = this.sessions.get(new URLSearchParams(await text(request)).get('token') ?? '');
    return [200, { active: session !== undefined, ...session }];
  }
}
