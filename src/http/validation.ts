import type { FastifySchemaCompiler } from 'fastify';
import { z } from 'zod';
import { HeraldError } from '../runtime/errors.ts';
import { formatKeyPath, type KeyPath } from '../text/json.ts';
import { nearest } from '../text/nearest.ts';

const MAX_LISTED = 5;
const MAX_NAME = 100;
const PARTS: Record<string, string> = { body: 'body', querystring: 'query', params: 'path' };
const TYPES: Record<string, string> = {
  string: 'text',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list',
  object: 'a JSON object',
  record: 'a JSON object',
};

/** Checks one part of a request against its zod schema. The error names each field and its fault. */
export const compileValidator: FastifySchemaCompiler<z.ZodType> =
  ({ schema, httpPart = 'body' }) =>
  (data: unknown) => {
    const result = schema.safeParse(data, { error: causeOf });
    if (result.success) return { value: result.data };
    const part = PARTS[httpPart] ?? httpPart;
    const { issues } = result.error;
    const sentences = issues.slice(0, MAX_LISTED).map(({ path, message }) => {
      const field = formatKeyPath(path as KeyPath).slice(0, MAX_NAME);
      return `${field ? `\`${field}\` in the` : 'The'} ${part} ${message}${/[.?]$/.test(message) ? '' : '.'}`;
    });
    if (issues.length > MAX_LISTED) sentences.push(`And ${issues.length - MAX_LISTED} more.`);
    return { error: new HeraldError(sentences.join(' ')) };
  };

/** Used where the schema has no message of its own. */
function causeOf(issue: z.core.$ZodRawIssue): string {
  const missing = issue.input === undefined ? 'is missing, and ' : '';
  switch (issue.code) {
    case 'invalid_type':
      return `${missing}must be ${TYPES[issue.expected] ?? issue.expected}`;
    case 'invalid_value':
      return `${missing}must be ${issue.values.length > 1 ? 'one of ' : ''}${issue.values.join(', ')}`;
    case 'too_small':
      return bound(issue.origin, issue.inclusive === false ? 'more than' : 'at least', issue.minimum);
    case 'too_big':
      return bound(issue.origin, issue.inclusive === false ? 'less than' : 'at most', issue.maximum);
    case 'invalid_format':
      return issue.pattern ? `must match ${issue.pattern}` : `is not a valid ${issue.format}`;
    case 'unrecognized_keys':
      return unknownField(issue.keys[0] ?? '', issue.inst instanceof z.ZodObject ? issue.inst.shape : {});
    default:
      return `${missing}has none of the forms that /openapi.json gives for it`;
  }
}

function bound(origin: string, relation: string, limit: number | bigint): string {
  const unit = { string: 'character', array: 'item' }[origin];
  const amount = `${relation} ${limit.toLocaleString('en')}`;
  return unit ? `must have ${amount} ${unit}${limit === 1 ? '' : 's'}` : `must be ${amount}`;
}

function unknownField(key: string, shape: object): string {
  const name = key.slice(0, MAX_NAME);
  const meant = nearest(name, Object.keys(shape));
  return `has an unknown field \`${name}\`. ${meant ? `Did you mean \`${meant}\`?` : 'Remove it.'}`;
}
