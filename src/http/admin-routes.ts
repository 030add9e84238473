// What the admin API's routes have in common, and what its hooks can ask of any of them.
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { FastifyBaseLogger, FastifyInstance, FastifyRequest } from 'fastify';
import type { ZodTypeProvider } from 'fastify-type-provider-zod';
import type { Caller, Role } from './tokens.ts';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The least role that may call this route of the admin API or the console. */
    role?: Role;
    /** A read that goes in the audit log, as every change does. */
    sensitive?: boolean;
  }
  interface FastifyRequest {
    caller: Caller;
  }
}

export type AdminApi = FastifyInstance<
  Server,
  IncomingMessage,
  ServerResponse,
  FastifyBaseLogger,
  ZodTypeProvider
>;

/** The options of a route that takes at least `role`. */
export function route<Schema>(role: Role, schema: Schema): { config: { role: Role }; schema: Schema } {
  return { config: { role }, schema };
}

/** The fields of a request's query, JSON body and path together. */
export function fieldsOf({ query, body, params }: FastifyRequest): Record<string, unknown> {
  const json = typeof body === 'object' && !Buffer.isBuffer(body) ? body : {};
  return { ...(query as object), ...json, ...(params as object) };
}

/** Only a route's schema can grant a dry run: a route that has none would ignore the field, and act. */
export function isDryRun({ query, body, routeOptions: { schema } }: FastifyRequest): boolean {
  const asks = (part: unknown): boolean => (part as { dry_run?: unknown } | null)?.dry_run === true;
  return (Boolean(schema?.querystring) && asks(query)) || (Boolean(schema?.body) && asks(body));
}
