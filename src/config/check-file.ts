import type { z } from 'zod';
import { HeraldError } from '../runtime/errors.ts';
import type { Json, KeyPath } from '../text/json.ts';
import { nearest } from '../text/nearest.ts';
import { readSettingsText, type EncodingNote } from './encoding.ts';
import { Problems } from './problems.ts';
import { childShape, shapeOf, type Shape } from './shape.ts';
import { YamlReader } from './yaml-reader.ts';
import { parseYaml } from './yaml-syntax.ts';

const EXPECTED: Record<string, string> = {
  string: 'must be text. If it holds brackets or braces, put it in single quotes.',
  number: 'must be a whole number.',
  int: 'must be a whole number.',
  boolean: 'must be true or false.',
  array: 'must be a list. Start each entry with "- " on a line of its own.',
  object: 'must be a section of "key: value" lines.',
};

export interface CheckedFile<Value> {
  /** The file's values before validation; undefined if it is not YAML. */
  raw?: Json;
  /** Undefined if the schema refused the file. */
  value?: Value;
  problems: Problems;
  encoding?: EncodingNote;
}

/** Reads a YAML file and checks it against a schema. Throws only if the file cannot be read. */
export function checkFile<Value>(path: string, schema: z.ZodType<Value>): CheckedFile<Value> {
  const problems = new Problems(path);
  const { text, note } = readSettingsText(path);
  if (text.trim() === '') throw new HeraldError(`${path} is empty. "herald init" writes one to start from.`);
  const source = parseYaml(text, problems);
  if (!source) return { problems };

  const shape = shapeOf(schema);
  const raw = new YamlReader(source, shape, problems).read();
  const result = schema.safeParse(raw, { error: (issue) => explain(issue, shape) });
  for (const issue of result.error?.issues ?? []) problems.add(issue.path as KeyPath, issue.message);
  // How a comment was read does not matter.
  const encoding = /\P{ASCII}/u.test(JSON.stringify(raw ?? null)) ? note : undefined;
  return { raw, value: result.data, problems, encoding };
}

function explain(issue: z.core.$ZodRawIssue, root: Shape): string | undefined {
  if (issue.input === undefined) {
    const path = (issue.path ?? []) as KeyPath;
    const shape = path.reduce<Shape | undefined>(childShape, root);
    const parts = shape?.required ? `, with ${shape.required.join(' and ')}` : '';
    return `is missing. Add it${parts}. ${shape?.description ?? ''}`.trim();
  }
  switch (issue.code) {
    case 'invalid_type':
      return EXPECTED[issue.expected];
    case 'invalid_value': {
      const choices = issue.values.map(String);
      const word = typeof issue.input === 'string' && !/^\d+$/.test(issue.input) ? issue.input : undefined;
      const meant = word && nearest(word, choices);
      return `must be one of ${choices.join(', ')}.${meant ? ` Did you mean ${meant}?` : ''}`;
    }
    case 'too_small':
      return issue.origin === 'string' ? 'is empty. Give it a value.' : `must be at least ${issue.minimum}.`;
    case 'too_big':
      return `must be at most ${issue.maximum}${issue.origin === 'string' ? ' characters' : ''}.`;
    default:
      return undefined;
  }
}
