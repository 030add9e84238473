import type { FastifyInstance } from 'fastify';
import { HeraldError } from '../runtime/errors.ts';

/** Far above what any route accepts, so that a route's own, more exact, refusal usually comes first. */
const MAX_JSON_DEPTH = 1000;

/** Refuses deep JSON before it is parsed: megabytes of brackets take seconds, and overflow what walks them. */
export function limitJsonDepth(scope: FastifyInstance): void {
  const parse = scope.getDefaultJsonParser('error', 'error');
  scope.addContentTypeParser<string>('application/json', { parseAs: 'string' }, (request, text, done) => {
    const refusal = depthRefusal(text);
    if (refusal) done(refusal);
    else void parse(request, text, done);
  });
}

export function depthRefusal(json: string): HeraldError | undefined {
  const problem = `The body is nested more than ${MAX_JSON_DEPTH} levels deep. Flatten it.`;
  return isTooDeep(json) ? new HeraldError(problem, { errcode: 'M_BAD_JSON' }) : undefined;
}

function isTooDeep(json: string): boolean {
  let depth = 0;
  let inString = false;
  for (let at = 0; at < json.length; at++) {
    const character = json[at];
    if (character === '"') inString = !inString;
    else if (inString) at += Number(character === '\\');
    else if (character === ']' || character === '}') depth--;
    else if ((character === '[' || character === '{') && ++depth > MAX_JSON_DEPTH) return true;
  }
  return false;
}
