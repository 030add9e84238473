import formbody from '@fastify/formbody';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { Refusal } from './problem.ts';

/** Synapse's names: the user, the signature of that user, and the version. */
export type Fields = Record<'u' | 'h' | 'v', string | undefined>;

/** As in Synapse, either kind of form is read, and any other body is ignored in favour of the query. */
export async function acceptForms(scope: FastifyInstance): Promise<void> {
  scope.removeAllContentTypeParsers();
  await scope.register(formbody);
  scope.addContentTypeParser('multipart/form-data', { parseAs: 'buffer' }, parseMultipart);
  scope.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, _body, done) => done(null, {}));
}

/** As in Synapse, the body wins over the query, and the first of a repeated field counts. */
export function readFields({ query, body }: FastifyRequest): Fields {
  const given: Record<string, unknown> = { ...(query as object), ...(body as object | undefined) };
  const read = (name: string): string | undefined => {
    const value: unknown = [given[name]].flat()[0];
    if (value === undefined || value === '') return undefined;
    // PostgreSQL refuses a NUL, which would look like an outage.
    if (typeof value !== 'string' || value.includes('\0')) throw new Refusal('malformed');
    return value;
  };
  return { u: read('u'), h: read('h'), v: read('v') };
}

async function parseMultipart(request: FastifyRequest, body: Buffer): Promise<object> {
  const headers = { 'content-type': request.headers['content-type'] ?? '' };
  try {
    const form = await new Response(new Uint8Array(body), { headers }).formData();
    return Object.fromEntries([...form].reverse());
  } catch {
    throw new Refusal('malformed');
  }
}
