import type {
  FastifyBaseLogger,
  FastifyInstance,
  RawReplyDefaultExpression,
  RawRequestDefaultExpression,
  RawServerDefault,
} from 'fastify';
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
  RawServerDefault,
  RawRequestDefaultExpression,
  RawReplyDefaultExpression,
  FastifyBaseLogger,
  ZodTypeProvider
>;
