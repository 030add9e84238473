import type { FastifyReply } from 'fastify';
import { TemplateFault } from '../../core/policies/index.ts';

const STATUS = {
  malformed: 400,
  wrongSignature: 403,
  unknownUser: 404,
  unknownVersion: 404,
  notFound: 404,
  tooManyRequests: 429,
  brokenTemplate: 500,
  unavailable: 503,
};

export type Problem = keyof typeof STATUS;

/** Ends a request with the page that explains the problem. */
export class Refusal extends Error {
  constructor(readonly problem: Problem) {
    super(problem);
  }
}

export function problemOf(error: unknown): Problem {
  if (error instanceof Refusal) return error.problem;
  if (error instanceof TemplateFault) return 'brokenTemplate';
  // Fastify's own refusals, such as a body that is too large.
  const { code, statusCode } = Object(error) as { code?: unknown; statusCode?: unknown };
  if (statusCode === 429) return 'tooManyRequests';
  return String(code).startsWith('FST_') && Number(statusCode) < 500 ? 'malformed' : 'unavailable';
}

export function setStatus(reply: FastifyReply, problem: Problem): FastifyReply {
  if (problem === 'unavailable') reply.header('retry-after', '30');
  return reply.code(STATUS[problem]);
}
