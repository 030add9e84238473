// Uses a build of Herald as an admin and their users would, and then kills it with work in flight.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createHerald, type Herald } from '../harness/herald.ts';
import { linkIn, postAgreement, readInbox, settled } from '../harness/inbox.ts';
import type { Action, ProxiedRequest } from '../harness/proxy.ts';
import { requestJson, successOf } from '../harness/request.ts';
import { Visitor } from '../harness/signin.ts';
import type { TestUser } from '../harness/test-user.ts';
import { waitFor } from '../harness/wait-for.ts';
import type { Build } from './build.ts';
import type { Cast, Probe } from './cast.ts';
import { deploy, PUBLIC_BASEURL, type Deployment } from './deployment.ts';
import { fieldsOf } from './fields.ts';
import { ACCESS_CODES, DOCUMENT_EXCERPT, FILES, MODULE_TOKEN, SETTINGS } from './settings.ts';

const ADMIN = '/_herald/admin/v1';
const IDENTITY = '/_matrix/identity/v2';
const FAR_OFF = '2099-01-01T00:00:00Z';
const REFUSED = 'This one is refused';

const bearer = (token: string | undefined): Record<string, string> => ({ authorization: `Bearer ${token}` });

export class Story {
  /** The JSON fields, columns and metrics that were seen on the way. */
  readonly seen: string[] = [];
  readonly cast: Cast;
  private readonly users = new Map<string, TestUser>();
  private readonly herald: Herald;

  private constructor(readonly deployment: Deployment) {
    this.herald = deployment.herald;
    const adminToken = deployment.synapse.admin.token;
    this.cast = { adminToken, users: [], probes: [], pausedNotices: [], accessCodes: ACCESS_CODES };
  }

  /** Leaves Synapse running. `database` is a folder or a PostgreSQL URL. */
  static async play({ root, main }: Build, database: string): Promise<Story> {
    const provider = readFileSync(join(root, 'config/providers/access-codes.mjs'));
    const files = { ...FILES, 'access-codes.mjs': provider };
    const herald = await createHerald({ executable: main, files, config: { ...SETTINGS, database } });
    const deployment = await deploy(herald);
    const { synapse } = deployment;
    synapse.admin = await synapse.createUser('admin', { admin: true });
    herald.configure({ homeserver: { admin_token: synapse.admin.token } });

    const story = new Story(deployment);
    await herald.start();
    await story.publish();
    await story.ask();
    await story.agree();
    await story.useIdentityService();
    await story.announce();
    await story.erase();
    await story.report();
    await story.interrupt();
    return story;
  }

  private async publish(): Promise<void> {
    await this.run('policy publish', 'terms', '1.9', 'terms', '--dry-run');
    await this.run('policy publish', 'terms', '1.9', 'terms');
    await this.run('policy publish', 'terms', '1.10', 'terms', '--deadline', FAR_OFF, '--summary', 'Shorter');
    await this.run('policy publish', 'terms', '2.0', 'terms', '--at', FAR_OFF);
    await this.run('policy cancel', 'terms', '2.0');
    await this.run('policy publish', 'terms', '3.0', 'terms', '--at', FAR_OFF);
    for (const text of ['privacy_policy/1.0/en', 'privacy_policy/1.0/de', 'terms/1.9/en', 'terms/1.10/fr'])
      this.cast.probes.push({ listener: 'public', path: `/policies/${text}`, excerpt: DOCUMENT_EXCERPT });
    this.cast.probes.push({ listener: 'public', path: `${IDENTITY}/terms` });
  }

  /** Everyone is welcomed, asked and reminded. Ben is mailed too. */
  private async ask(): Promise<void> {
    for (const name of ['ann', 'ben', 'cy', 'dee', 'eve', 'fay'])
      await this.register(name, name === 'ben' ? 'ben@example.org' : undefined);
    for (const name of ['ann', 'ben', 'cy', 'eve', 'fay']) await readInbox(this.user(name), 3);
    await waitFor(() => this.deployment.smtp.received.length === 1);
  }

  private async agree(): Promise<void> {
    await this.run('consent record', 'cy', '--policy', 'terms');
    for (const name of ['ann', 'cy', 'eve']) await postAgreement(await this.linkOf(name), '1.0');
    await readInbox(this.user('cy'), 4);
    await this.run('consent withdraw', 'cy', '--policy', 'terms');
    await this.run('consent record', 'fay', '--policy', 'terms');
    await this.run('consent import', 'agreements.csv', '--dry-run');
    await this.run('consent import', 'agreements.csv');
    const visitor = new Visitor(`${this.herald.publicUrl}/account`);
    const { status } = await visitor.trySignIn({ type: 'access_code', code: ACCESS_CODES[0] ?? '' });
    if (status !== 303) throw new Error(`Signing in with a code got ${status}.`);
    this.see('export record.json', await (await visitor.get('/record.json')).json());
  }

  private async useIdentityService(): Promise<void> {
    const ann = this.user('ann');
    const openId = await successOf(ann.request('POST', `/user/${ann.id}/openid/request_token`, {}));
    const token = String((await this.call(`${IDENTITY}/account/register`, undefined, openId)).token);
    const ask = (path: string, body?: unknown): Promise<Record<string, unknown>> =>
      this.call(IDENTITY + path, token, body);
    await ask('/terms', { user_accepts: [`${PUBLIC_BASEURL}policies/terms/1.10/fr`] });

    const [client_secret, email] = ['secret', 'ann@example.org'];
    const { sid } = await ask('/validate/email/requestToken', { client_secret, email, send_attempt: 1 });
    const mail = this.deployment.smtp.received.find(({ to }) => to[0] === email);
    const code = new URL(/https:\S+/.exec(mail?.text ?? '')?.[0] ?? '').searchParams.get('token');
    await ask('/validate/email/submitToken', { sid, client_secret, token: code });
    await ask(`/3pid/getValidated3pid?sid=${sid}&client_secret=${client_secret}`);
    const { signatures: _, ...bound } = await successOf(
      requestJson(
        'POST',
        `${this.herald.publicUrl}${IDENTITY}/3pid/bind`,
        { sid, client_secret, mxid: ann.id },
        token,
      ),
    );
    this.see('reply /3pid/bind', bound);
    const { lookup_pepper: pepper } = await ask('/hash_details');
    const hash = createHash('sha256').update(`${email} email ${pepper}`).digest('base64url');

    const asAnn = { listener: 'public', headers: bearer(token), afterwards: true } as const;
    this.cast.probes.push(
      { ...asAnn, path: `${IDENTITY}/account` },
      { ...asAnn, path: '/_herald/terms/v1/auth' },
      { ...asAnn, path: `${IDENTITY}/pubkey/ed25519:0` },
      { ...asAnn, path: `${IDENTITY}/lookup`, body: { algorithm: 'sha256', pepper, addresses: [hash] } },
    );
  }

  private async announce(): Promise<void> {
    const { proxy } = this.deployment;
    proxy.add(
      ({ body }) => body.includes(REFUSED) && { status: 400, body: { errcode: 'M_BAD_JSON', error: 'No' } },
    );
    await this.run('send', '--all', '--body', 'To all', '--dry-run');
    const edited = await this.send('--all', '--body', 'To all', '--pin', '--wait');
    await this.run('notice edit', edited, '--body', 'To all, corrected', '--wait');
    await this.run('notice retract', await this.send('ann', '--body', 'A mistake', '--wait'), '--wait');
    await this.run('notice cancel', await this.send('--match', 'b*', '--body', 'Cancelled', '--at', FAR_OFF));
    const scheduled = await this.send('--all', '--body', 'Scheduled', '--at', FAR_OFF);
    for (const act of ['pause', 'resume', 'retry']) await this.run(`notice ${act}`, scheduled);
    await this.send('ben', '--body', REFUSED);

    const once = this.admin('/notices', { body: { users: ['ann'], body: 'Only once' }, afterwards: true });
    once.headers = { ...once.headers, 'idempotency-key': 'once' };
    await fetch(this.herald.internalUrl + once.path, {
      method: 'POST',
      headers: { ...once.headers, 'content-type': 'application/json' },
      body: JSON.stringify(once.body),
    });
    this.cast.probes.push({ ...once, excerpt: '"id":\\d+' });
    await settled(this.herald);
  }

  private async erase(): Promise<void> {
    const { id } = this.user('eve');
    await successOf(this.deployment.synapse.admin.request('POST', `/_synapse/admin/v1/deactivate/${id}`, {}));
    this.users.delete('eve');
    await waitFor(() => this.run('account erase', id, '--yes'));
  }

  private async report(): Promise<void> {
    const { herald } = this;
    for (const command of ['status', 'policy list', 'account list', 'notice list', 'audit', 'rooms adopt'])
      await this.run(command);
    await this.run('rooms prepare', '--wait');
    await this.run('policy status', 'terms');
    await this.run('policy status', 'terms', '--list', 'accepted');
    await this.run('consent show', 'cy');
    await this.run('consent link', 'cy');
    await this.run('notice show', '1');
    await this.run('notice show', '1', '--list', 'all');
    await this.run('backup', 'herald.backup');
    this.see('output doctor', JSON.parse((await herald.cli('doctor', '--json')).stdout));

    const exported = async (format: string): Promise<string> =>
      (await herald.cli('consent', 'export', '--format', format)).stdout.split(/\r?\n/)[0] ?? '';
    this.see('export jsonl', JSON.parse(await exported('jsonl')));
    const columns = (await exported('csv')).split(',');
    this.seen.push(...columns.map((column, place) => `export csv column ${place + 1}: ${column.trim()}`));

    await this.call('/health');
    await this.call('/_herald/module/v1/hello', MODULE_TOKEN, {});
    await this.call('/_herald/module/v1/hello', MODULE_TOKEN);
    for (const { id } of this.users.values()) {
      const path = `/_herald/module/v1/verdict?user_id=${encodeURIComponent(id)}`;
      await this.call(path, MODULE_TOKEN);
      this.cast.probes.push({
        listener: 'internal',
        path,
        headers: bearer(MODULE_TOKEN),
        excerpt: '"verdict":"\\w+"',
        afterwards: true,
      });
    }
    const notice = { user_id: this.user('cy').id, content: { msgtype: 'm.text', body: "By Synapse's API" } };
    await this.call('/_synapse/admin/v1/send_server_notice', herald.apiToken, notice);
    const metrics = await (await fetch(`${herald.internalUrl}/metrics`)).text();
    for (const [, name, labels = ''] of metrics.matchAll(/^(herald_\w+)(?:\{(.*)\})? /gm))
      this.seen.push(
        `metric ${name}`,
        ...[...labels.matchAll(/(\w+)="/g)].map(([, label]) => `metric ${name} ${label}`),
      );
    await settled(herald);
  }

  /** Starts one piece of every kind of background work, holds each at the proxy, and kills Herald. */
  private async interrupt(): Promise<void> {
    const { herald, deployment } = this;
    const { proxy, smtp } = deployment;
    const held = new Set<string>();
    const hold = (name: string, matches: (request: ProxiedRequest) => boolean, action: Action): void =>
      proxy.add((request) => matches(request) && held.add(name) && action);
    const reach = (...names: string[]): Promise<unknown> =>
      waitFor(() => names.every((name) => held.has(name)));
    const failing = { status: 500 };
    await smtp.stop();

    hold('relay', ({ method, path }) => method === 'POST' && path.endsWith('/consent'), failing);
    hold('terms', ({ path }) => path.endsWith('m.accepted_terms'), failing);
    hold('thanks', ({ body }) => body.includes('Thank you'), failing);
    await postAgreement(await this.linkOf('fay'), '1.0');
    await reach('relay', 'terms', 'thanks');

    hold('invite back', ({ path, body }) => path.endsWith('/invite') && body.includes('@ben:'), failing);
    await successOf(this.user('ben').leave((await readInbox(this.user('ben'))).roomId));
    hold('first invite', ({ path, body }) => path.endsWith('/invite') && body.includes('@gus:'), failing);
    await this.register('gus');
    await this.register('hal', 'hal@example.org');
    await reach('invite back', 'first invite');
    await readInbox(this.user('hal'), 3);

    // Synapse takes this one, and Herald never hears so.
    const never = new Promise(() => undefined);
    const dropReplyAfter = (): Promise<unknown> => (held.add('reply'), never);
    proxy.add(({ body }) => body.includes('Reply lost') && { dropReplyAfter });
    const paused = await this.send('ann', 'dee', '--body', 'Paused', '--at', '+3s');
    await this.run('notice pause', paused);
    this.cast.pausedNotices.push(Number(paused));
    await this.send('ann', '--body', 'Reply lost');
    await this.send('ann', '--body', 'Next in line');
    await reach('reply');

    const { items } = await successOf(herald.api<{ items: { id: number }[] }>('GET', '/notices'));
    await herald.kill();
    await this.register('ivy');

    this.cast.users = [...this.users.values()].map(({ id, token }) => ({ id, token }));
    const paths = [
      // The audit log comes first, since reading the ledger adds to it.
      ...['/audit', '/policies', '/policies/terms/status', '/accounts', '/consent/entries', '/notices'],
      ...items.map(({ id }) => `/notices/${id}/deliveries`),
      ...['ann', 'ben', 'cy', 'dee', 'fay'].map((name) => `/accounts/${name}/consent`),
    ];
    this.cast.probes.push(
      ...paths.map((path) => this.admin(path)),
      this.admin('/accounts/ben/consent-link', { afterwards: true }),
      this.admin('/accounts/eve/consent-link', { afterwards: true, excerpt: '"errcode":"\\w+"' }),
    );
  }

  private async register(name: string, email?: string): Promise<void> {
    this.users.set(name, await this.deployment.synapse.createUser(name, { email }));
  }

  private user(name: string): TestUser {
    const user = this.users.get(name);
    if (!user) throw new Error(`${name} is not in the story.`);
    return user;
  }

  private async linkOf(name: string): Promise<string> {
    const { bodies } = await readInbox(this.user(name));
    return linkIn(bodies.join(' ')).replace(PUBLIC_BASEURL, `${this.herald.publicUrl}/`);
  }

  private admin(path: string, more: Partial<Probe> = {}): Probe {
    return { listener: 'internal', path: ADMIN + path, headers: bearer(this.herald.apiToken), ...more };
  }

  private async run(command: string, ...args: string[]): Promise<Record<string, unknown>> {
    const result = await this.herald.json(...command.split(' '), ...args);
    const modes = args.filter((arg) => ['--dry-run', '--wait', '--list'].includes(arg));
    this.see(['output', command, ...modes].join(' '), result);
    return result;
  }

  private async send(...args: string[]): Promise<string> {
    return String((await this.run('send', ...args)).id);
  }

  private async call(path: string, token?: string, body?: unknown): Promise<Record<string, unknown>> {
    const url = (path.startsWith(IDENTITY) ? this.herald.publicUrl : this.herald.internalUrl) + path;
    const reply = await successOf(requestJson(body === undefined ? 'GET' : 'POST', url, body, token));
    this.see(`reply ${path.replace(/\?.*/, '')}`, reply);
    return reply;
  }

  private see(what: string, value: unknown): void {
    this.seen.push(...fieldsOf(value, `${what} `));
  }
}
