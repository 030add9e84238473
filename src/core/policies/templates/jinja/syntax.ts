import type { Comparison } from './operators.ts';
import type { Value } from './values.ts';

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

interface Loop {
  target: Target;
  items: Expression;
  filter: { test: Expression; names: Names } | undefined;
  /** Whether the body mentions `loop`. */
  usesLoop: boolean;
}

export type Statement = { line: number } & (
  | { kind: 'text'; text: string }
  | { kind: 'output'; value: Expression }
  | { kind: 'if'; test: Expression; then: Statement[]; otherwise: Statement[] }
  | ({ kind: 'for'; body: Body; otherwise: Body } & Loop)
  | { kind: 'set'; target: Target; value: Expression }
  | { kind: 'set block'; target: Target; body: Body }
  | { kind: 'set attribute'; namespace: string; name: string; value: Expression }
  | { kind: 'with'; bindings: [Target, Expression][]; body: Body }
  | { kind: 'filter'; filter: Expression; body: Body }
  | { kind: 'macro'; name: string; parameters: [name: string, fallback?: Expression][]; body: Body }
  | { kind: 'block'; name: string }
  | { kind: 'extends'; file: Expression }
  | { kind: 'include'; file: Expression; optional: boolean }
  // A name with no `exported` gets the whole module.
  | { kind: 'import'; file: Expression; withContext: boolean; names: { name: string; exported?: string }[] }
);

export type FileStatement = Extract<Statement, { file: Expression }>;

export interface TemplateFile {
  name: string;
  /** Synapse escapes values only in files named .html, .htm or .xml. */
  escapes: boolean;
  body: Body;
  blocks: Map<string, Body>;
  /** The statements that name other files. */
  references: FileStatement[];
}

/** Holds the text inside `{% filter %}`. No template can write this name. */
export const FILTERED_TEXT = 'filtered text';

/** The expression and all that is in it. */
export function partsOf(expression: Expression): Expression[] {
  return [expression, ...expression.operands.flatMap(partsOf)];
}

export function namesIn(expression: Expression): string[] {
  return partsOf(expression).flatMap((part) =>
    part.kind === 'name' || part.kind === 'function' ? [part.name] : [],
  );
}
