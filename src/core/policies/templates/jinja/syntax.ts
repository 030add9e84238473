import type { Comparison } from './python/operators.ts';
import type { Value } from './python/values.ts';
import type { Scope } from './scope.ts';

export type Expression = { line: number; operands: Expression[] } & (
  | { kind: 'literal'; value: Value }
  | { kind: 'name' | 'attribute' | 'sign' | 'arithmetic' | 'and' | 'or'; name: string }
  // The operands of a dict are its keys and values in turn. Those of a choice are the test, then both results.
  | { kind: 'list' | 'tuple' | 'dict' | 'item' | 'slice' | 'concat' | 'not' | 'choice' }
  | { kind: 'comparison'; operators: Comparison[] }
  // Except in a function, the first operand is what it is applied to. `keywords` names the last operands.
  | { kind: 'function' | 'method' | 'filter' | 'test'; name: string; keywords: string[] }
);

export type Call = Extract<Expression, { keywords: string[] }>;

/** A name, or several to unpack a value into. */
export type Target = string | Target[];

/**
 * The names that a scope mentions, and what each holds until it is set. Jinja decides that by the first
 * mention: a name that is set before it is read hides the template variable of that name from the start.
 */
export type Names = Map<string, 'template variable' | 'nothing'>;

/** Statements with a scope of their own. */
export interface Body {
  statements: Statement[];
  names: Names;
}

/** Runs a tag, and returns what it writes. */
export type Render = (scope: Scope) => string | void;

export interface Statement {
  line: number;
  render: Render;
}

/** A place where one file names another. */
export interface FileReference {
  from: string;
  line: number;
  name: Expression;
  optional?: boolean;
}

export interface TemplateFile {
  name: string;
  /** Synapse escapes values only in files named .html, .htm or .xml. */
  escapes: boolean;
  body: Body;
  blocks: Map<string, Body>;
  references: FileReference[];
}

/** The expression and all that is in it. */
export function partsOf(expression: Expression): Expression[] {
  return [expression, ...expression.operands.flatMap(partsOf)];
}

export function namesIn(expression: Expression): string[] {
  return partsOf(expression).flatMap((part) =>
    part.kind === 'name' || part.kind === 'function' ? [part.name] : [],
  );
}
