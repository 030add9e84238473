import nunjucks from 'nunjucks';

/** A node of nunjucks's syntax tree, which its published types leave out. */
export interface SyntaxNode {
  typename: string;
  lineno: number;
  name?: SyntaxNode;
  template?: SyntaxNode;
  [field: string]: unknown;
}

const { parser } = nunjucks as unknown as { parser: { parse: (source: string) => SyntaxNode } };
export const parseNunjucks = (source: string): SyntaxNode => parser.parse(source);

const BUILT_IN = ['range', 'cycler', 'joiner'];

/**
 * The variables that a template reads but does not define, in every branch. Throws on bad syntax, and on
 * what nunjucks would only refuse while rendering: an unknown filter or test, or another file.
 */
export function namesUsedBy(source: string, environment: nunjucks.Environment): string[] {
  const used = new Set<string>();

  function walk(node: unknown, defined: Set<string>): void {
    if (Array.isArray(node)) for (const each of node) walk(each, defined);
    if (!isSyntaxNode(node)) return;
    switch (node.typename) {
      case 'Symbol':
        if (!defined.has(String(node.value))) used.add(String(node.value));
        return;
      case 'Pair':
        return walk(node.value, defined);
      case 'Filter':
        environment.getFilter(declared(node.name).join());
        return walk(node.args, defined);
      case 'Is': {
        const test = node.right as SyntaxNode;
        const { value } = test.name ?? test;
        (environment as unknown as { getTest: (name: string) => unknown }).getTest(String(value));
        return walk([node.left, test.args], defined);
      }
      case 'Set':
        walk([node.value, node.body], defined);
        for (const name of declared(node.targets)) defined.add(name);
        return;
      case 'For':
        walk([node.arr, node.else_], defined);
        return walk(node.body, new Set([...defined, ...declared(node.name), 'loop']));
      case 'Macro':
      case 'Caller':
        for (const name of declared(node.name)) defined.add(name);
        return walk([node.args, node.body], new Set([...defined, ...declared(node.args), 'caller']));
      case 'Include':
      case 'Import':
      case 'FromImport':
      case 'Extends':
        throw new Error('a message cannot include, import or extend other files');
      default:
        walk(Object.values(node), defined);
    }
  }

  walk(parseNunjucks(source), new Set(BUILT_IN));
  return [...used];
}

/** The names in a list of targets or parameters. */
function declared(node: unknown): string[] {
  if (Array.isArray(node)) return node.flatMap(declared);
  if (!isSyntaxNode(node)) return [];
  return node.typename === 'Symbol' ? [String(node.value)] : declared(node.key ?? node.children);
}

export function isSyntaxNode(value: unknown): value is SyntaxNode {
  return typeof value === 'object' && value !== null && 'typename' in value;
}
