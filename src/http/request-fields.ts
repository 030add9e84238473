import type { FastifyRequest } from 'fastify';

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
