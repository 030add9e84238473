import type { FastifyReply } from 'fastify';
import { codeOf } from '../runtime/errors.ts';

/**
 * Fastify's refusal of a body over the route's `bodyLimit`. Set that limit on routes, never on a content type's
 * parser, whose limit the error does not tell.
 */
export function isBodyTooLarge(error: unknown): boolean {
  return codeOf(error) === 'FST_ERR_CTP_BODY_TOO_LARGE';
}

/** Fastify would hang up, and a client that is still sending would then see a broken pipe in place of the reply. */
export function letClientFinish(reply: FastifyReply): void {
  reply.removeHeader('connection');
}
