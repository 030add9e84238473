import { TemplateFault } from '../../core/policies/index.ts';

export const PROBLEM_STATUS = {
  malformed: 400,
  wrongSignature: 403,
  unknownUser: 404,
  unknownVersion: 404,
  tooManyRequests: 429,
  brokenTemplate: 500,
  unavailable: 503,
} as const;

export type Problem = keyof typeof PROBLEM_STATUS;

/** Ends a request with the page that explains the problem. */
export class Refusal extends Error {
  readonly problem: Problem;

  constructor(problem: Problem) {
    super(problem);
    this.problem = problem;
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
