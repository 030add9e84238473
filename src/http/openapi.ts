import swagger, { type SwaggerTransform } from '@fastify/swagger';
import type { FastifyInstance } from 'fastify';
import { jsonSchemaTransform } from 'fastify-type-provider-zod';
import { z } from 'zod';
import { packageVersion } from '../runtime/package.ts';
import { route, type AdminApi } from './admin-routes.ts';
import { KEY_HOURS } from './idempotency-keys.ts';
import { KEY_FORM } from './idempotency.ts';
import { ADMIN_API_PREFIX, mayActAs, ROLES, STILL_RUNNING } from './tokens.ts';

/** The reply of a route that streams a file, whose media types the schema's `produces` gives. */
export const download = z.unknown().meta({ type: 'string', description: 'The file' });

const ERROR = {
  type: 'object',
  required: ['errcode', 'error'],
  properties: {
    errcode: { type: 'string', description: 'For programs, such as M_FORBIDDEN' },
    error: { type: 'string', description: 'For people: the cause and the fix' },
  },
};
const KEY_HEADER = {
  type: 'object',
  properties: {
    'Idempotency-Key': {
      type: 'string',
      pattern: KEY_FORM.source,
      description: `For ${KEY_HOURS} hours, the same request with the same key gets the first reply`,
    },
  },
};
const PAGING = "Paged: give a reply's `next` as `from`, until `next` is null.";

/** Collects the routes that are added to `scope` from now on. */
export async function describeRoutes(scope: FastifyInstance): Promise<void> {
  await scope.register(swagger, {
    openapi: {
      openapi: '3.1.0',
      info: { title: 'Herald admin API', version: packageVersion() },
      servers: [{ url: ADMIN_API_PREFIX }],
      security: [{ token: [] }],
      components: {
        securitySchemes: {
          token: { type: 'http', scheme: 'bearer', description: 'One of `api_tokens` in the config' },
        },
      },
    },
    transform: describeRoute,
    transformObject: (document) =>
      'openapiObject' in document ? withPortablePatterns(document.openapiObject) : document.swaggerObject,
  });
}

export function openApiRoutes(api: AdminApi): void {
  const schema = { summary: 'Describe this API', response: { 200: z.unknown().meta({ type: 'object' }) } };
  api.get('/openapi.json', route('viewer', schema), async () => api.swagger());
}

/** Adds what the hooks do for every route to what the route's own schemas say. */
const describeRoute: SwaggerTransform = (input) => {
  // No route may hide: the test of roles finds them in the document.
  const { schema, url } = jsonSchemaTransform({ ...input, schema: { ...input.schema, hide: false } });
  const { role = 'admin', sensitive } = input.route.config ?? {};
  const method = String(input.route.method);
  const words = url.replace(ADMIN_API_PREFIX, '').match(/[a-z]+/g) ?? [];
  const query = input.schema?.querystring;
  const description = [
    schema.description,
    `Roles: ${ROLES.filter((held) => mayActAs(held, role)).join(', ')}.`,
    query instanceof z.ZodObject && 'from' in query.shape && PAGING,
    (sensitive || method !== 'GET') && 'Recorded in the audit log.',
  ];
  const failures = {
    400: 'The request is malformed',
    401: 'The token is missing or unknown',
    ...(role !== 'viewer' && { 403: "The token's role is too low" }),
    ...(url.includes(':') && { 404: 'What the path names does not exist' }),
    ...(method === 'POST' && {
      409: `It conflicts with what is stored, or a request with this key is running (${STILL_RUNNING})`,
      413: 'The body is too large',
      422: 'The Idempotency-Key was used for a different request',
    }),
    default: 'Any other failure',
  };
  const errors = Object.entries(failures).map(([status, description]): [string, object] => [
    status,
    { description, content: { 'application/json': { schema: ERROR } } },
  ]);
  const described = {
    ...schema,
    operationId: [method.toLowerCase(), ...words].join('_'),
    tags: words.slice(0, 1),
    description: description.filter(Boolean).join(' '),
    'x-role': role,
    ...(method === 'POST' && { headers: KEY_HEADER }),
    ...(schema.consumes && !schema.body && { body: { type: 'string', description: "The file's bytes" } }),
    response: { ...Object.fromEntries(errors), ...(schema.response as object) },
  };
  return { schema: described, url };
};

/** Tools outside JavaScript refuse Unicode property escapes, so the one that schemas use is spelt out. */
function withPortablePatterns<Document>(document: Document): Document {
  return JSON.parse(JSON.stringify(document), (key, value: unknown) =>
    key === 'pattern' && typeof value === 'string'
      ? value.replaceAll('\\P{Cc}', '[^\\x00-\\x1f\\x7f-\\x9f]')
      : value,
  ) as Document;
}
