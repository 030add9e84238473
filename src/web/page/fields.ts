import formbody from '@fastify/formbody';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { PublishedDocument } from '../../core/policies/index.ts';
import { Preferences } from './languages.ts';
import { Refusal } from './problem.ts';

/** Synapse's names for the user, the signature of that user, and the version of `privacy_policy`. */
export interface Fields extends Record<'u' | 'h' | 'v', string | undefined> {
  /** Each document shown, as `documentField` writes it. */
  documents: string[];
}

export function documentField({ policy_id, version, language, sha256 }: PublishedDocument): string {
  return [policy_id, version, language, sha256].map(encodeURIComponent).join('/');
}

/** As in Synapse, either kind of form is read, and any other body is ignored in favour of the query. */
export async function acceptForms(scope: FastifyInstance): Promise<void> {
  scope.removeAllContentTypeParsers();
  await scope.register(formbody);
  scope.addContentTypeParser('multipart/form-data', { parseAs: 'buffer' }, parseMultipart);
  scope.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, _body, done) => done(null, {}));
}

export function readFields(request: FastifyRequest): Fields {
  const first = (name: string): string | undefined => readField(request, name);
  // A historical user id may hold a line feed, which a browser submits as CR LF.
  const u = request.method === 'POST' ? first('u')?.replaceAll('\r\n', '\n') : first('u');
  return { u, h: first('h'), v: first('v'), documents: readAll(request, 'document') };
}

/** As in Synapse, the first of a repeated field counts. */
export function readField(request: FastifyRequest, name: string): string | undefined {
  return readAll(request, name)[0] || undefined;
}

function readAll(request: FastifyRequest, name: string): string[] {
  return valuesOf(request, name).map((value) => {
    // PostgreSQL refuses a NUL, which would look like an outage.
    if (typeof value !== 'string' || value.includes('\0')) throw new Refusal('malformed');
    return value;
  });
}

/** Never throws, since the page that explains a refusal needs a language too. */
export function readPreferences(request: FastifyRequest, picked?: string): Preferences {
  const [lang] = valuesOf(request, 'lang');
  const given = typeof lang === 'string' ? lang : languageOfReferrer(request);
  return new Preferences(given ?? picked, request.headers['accept-language']);
}

/** A template that posts by script sends no `lang`, but the address of its page has it. */
function languageOfReferrer({ method, headers }: FastifyRequest): string | undefined {
  const page = method === 'POST' ? URL.parse(headers.referer ?? '') : null;
  return page?.pathname.endsWith('/consent') ? (page.searchParams.get('lang') ?? undefined) : undefined;
}

/** As in Synapse, the body wins over the query. */
function valuesOf({ query, body }: FastifyRequest, name: string): unknown[] {
  const from = (fields: unknown): unknown => (fields as Record<string, unknown> | undefined)?.[name];
  return [from(body) ?? from(query) ?? []].flat();
}

async function parseMultipart(request: FastifyRequest, body: Buffer): Promise<object> {
  const headers = { 'content-type': request.headers['content-type'] ?? '' };
  try {
    const form = await new Response(new Uint8Array(body), { headers }).formData();
    return Object.fromEntries([...new Set(form.keys())].map((name) => [name, form.getAll(name)]));
  } catch {
    throw new Refusal('malformed');
  }
}
