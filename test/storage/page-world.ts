import { createHmac } from 'node:crypto';
import { afterEach } from '@jest/globals';
import { DomUtils, parseDocument } from 'htmlparser2';
import { createWriters } from '../../src/app/reactions.ts';
import { ConsentLinks } from '../../src/core/consent/links.ts';
import { consentPage } from '../../src/web/consent/routes.ts';
import { createListener } from '../../src/http/listener.ts';
import { documentHash } from '../../src/core/policies/versions/draft.ts';
import { publishVersion } from '../fixtures/publish-version.ts';
import { configWith, draftOf } from '../fixtures/policy-folder.ts';
import { silentLog } from '../harness/databases.ts';

export type Fields = Record<string, string>;

export const NOW = new Date('2026-03-01T12:00:00Z');
export const ANN = '@ann:example.org';

export const signed = (u: string) => ({ u, h: createHmac('sha256', 'secret').update(u).digest('hex') });
export const ann = signed('ann');

let server;
afterEach(() => server?.close());

/** Serves the pages behind a path prefix, and returns the consent page's URL. Without files, there is no `user_consent`. */
export async function serve(
  db,
  files?: Fields,
  findAccount = async (_userId: string) => false,
  settings = {},
) {
  await db.query('INSERT INTO accounts (user_id) SELECT unnest($1::text[])', [[ANN, '@<b>:example.org']]);
  if (files) await publishVersion(db, draftOf(files), NOW);
  const page = consentPage({
    db,
    config: { ...configWith(files ?? {}), ...(!files && { user_consent: undefined }), ...settings },
    links: new ConsentLinks('https://example.org/', 'secret', 'example.org'),
    ledger: createWriters({ db, config: {}, clock: () => NOW }).ledger,
    clock: () => NOW,
    log: silentLog,
    findAccount,
  });
  server = createListener(silentLog, { forceCloseConnections: true }).register(page, { prefix: '/prefix' });
  return `${await server.listen({ host: '127.0.0.1', port: 0 })}/prefix/_matrix/consent`;
}

/** Each language's text is Markdown, or `[Markdown, summary]`. The first language is the default. */
export function publish(db, policy_id, version, texts, options = {}) {
  const documents = Object.entries(texts).map(([language, text]) => {
    const [source, summary] = [text].flat();
    const title = /^# (.*)/.exec(source)?.[1] ?? policy_id;
    return {
      language,
      title,
      format: 'markdown',
      source,
      summary,
      includes: {},
      sha256: documentHash(source),
    };
  });
  const default_language = documents[0].language;
  const draft = { policy_id, version, name: policy_id, default_language, asks: true, documents, ...options };
  return publishVersion(db, draft, NOW);
}

export async function send(address, query: Fields, request: RequestInit) {
  const url = new URL(address);
  for (const [name, value] of Object.entries(query)) url.searchParams.set(name, value);
  const response = await fetch(url, request);
  const body = await response.text();
  const tree = parseDocument(body);
  const all = (tag) => DomUtils.getElementsByTagName(tag, tree);
  const texts = (tag) => all(tag).map((element) => DomUtils.textContent(element).trim());
  const linkTo = (text) => new URL(all('a')[texts('a').indexOf(text)].attribs.href, url).href;
  const form = new URLSearchParams(all('input').map(({ attribs }) => [attribs.name, attribs.value]));
  const { headers } = request;
  return {
    status: response.status,
    headers: Object.fromEntries(response.headers),
    body,
    all,
    texts,
    form,
    linkTo,
    follow: (text) => send(linkTo(text), {}, { headers }),
    submit: () =>
      send(new URL(all('form')[0].attribs.action, url), {}, { method: 'POST', body: form, headers }),
  };
}

export function get(url, query: Fields = {}, acceptLanguage = '*') {
  return send(url, query, { headers: { 'accept-language': acceptLanguage } });
}

export function post(url, fields: Fields | URLSearchParams, query: Fields = {}, headers: Fields = {}) {
  return send(url, query, { method: 'POST', body: new URLSearchParams(fields), headers });
}
