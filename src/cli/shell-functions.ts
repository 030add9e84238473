import { accountPath, withQuery, type AdminClient, type Query } from './admin-client.ts';
import { table } from './output.ts';

type Operations = Record<string, Record<string, { summary: string; 'x-role': string }>>;

const HELP = [
  ['status()', 'health and counts'],
  ["accounts({ match: 'a*' })", 'one page of accounts'],
  ['consent(user), link(user)', "a user's agreements; their personal link"],
  ['policies(), policy(id)', 'the policies; who has accepted one'],
  ['send(users, text, options)', 'send a notice to one user or a list'],
  ['notices(), notice(id)', 'one page of notices; how far one has got'],
  ['audit({ actor, user })', 'one page of who did what'],
  ['routes()', 'every route of the admin API'],
  ['get(path, query), post(path, body), del(path)', 'call any route'],
  ['each(path, query)', 'every item of a list, with `for await`'],
  ['print(value)', 'write text as it is, and all else as JSON'],
  ['client, require', "the admin client; Node's require"],
];

export function shellHelp(): string {
  return table(HELP).join('\n');
}

export function print(value: unknown): void {
  process.stdout.write(`${typeof value === 'string' ? value : JSON.stringify(value, null, 2)}\n`);
}

/** What the shell's user finds in scope. */
export function shellFunctions(client: AdminClient): Record<string, unknown> {
  const get = (path: string, query?: Query): Promise<unknown> =>
    client.get(query ? withQuery(path, query) : path);
  return {
    client,
    print,
    get,
    post: (path: string, body?: unknown) => client.post(path, body),
    del: async (path: string) => (await client.request('DELETE', path)).json(),
    async *each(path: string, query: Query = {}): AsyncGenerator<unknown> {
      for await (const items of client.pages(path, { limit: 1000, ...query })) yield* items;
    },
    status: () => get('/status'),
    accounts: (query?: Query) => get('/accounts', query),
    consent: (user: string) => get(`${accountPath(user)}/consent`),
    link: (user: string) => get(`${accountPath(user)}/consent-link`),
    policies: (query?: Query) => get('/policies', query),
    policy: (id: string) => get(`/policies/${encodeURIComponent(id)}/status`),
    send: (users: string | string[], body: string, options: object = {}) =>
      client.post('/notices', { users: [users].flat(), body, ...options }),
    notices: (query?: Query) => get('/notices', query),
    notice: (id: number) => get(`/notices/${encodeURIComponent(id)}`),
    audit: (query?: Query) => get('/audit', query),
    async routes(): Promise<void> {
      const { paths } = await client.get<{ paths: Operations }>('/openapi.json');
      const rows = Object.entries(paths).flatMap(([path, methods]) =>
        Object.entries(methods).map(([method, each]) => [
          method.toUpperCase(),
          path,
          each['x-role'],
          each.summary,
        ]),
      );
      print(table(rows).join('\n'));
    },
    help: () => print(shellHelp()),
  };
}
