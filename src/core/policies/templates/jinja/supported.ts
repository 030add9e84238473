// What the grammar lets through but Herald cannot promise to render as Jinja does. All of it is refused while
// parsing, so it is found in every branch.
import { FILTERS, FUNCTIONS, METHODS, REQUIRED, TESTS, type Builtin } from './library.ts';
import { DICT_ATTRIBUTE } from './python/operators.ts';
import { checkBraceFields, checkPercentFields } from './python/strings.ts';
import { fail } from './python/values.ts';
import { partsOf, type Call, type Expression } from './syntax.ts';

/** Where in a file an expression is. */
export interface Place {
  inBlock: boolean;
  escapes: boolean;
  /** The names given to imported files. */
  modules: Set<string>;
}

const LIBRARY = { filter: FILTERS, test: TESTS, method: METHODS, function: FUNCTIONS };
const SPECIAL_NAMES = 'self super caller varargs kwargs cycler joiner lipsum'.split(' ');
const RESERVED = new Set([...FUNCTIONS.keys(), ...SPECIAL_NAMES]);
const ESCAPING_FILTERS = ['e', 'escape', 'forceescape', 'tojson', 'urlencode'];
const MAKES_HTML = new Set(['safe', 'e', 'escape', 'forceescape', 'tojson']);
const READS_ITERATOR = new Set(['list', 'join', 'sort', 'first', 'reverse']);

export function builtinOf({ kind, name }: Call): Builtin | undefined {
  return LIBRARY[kind].get(name);
}

export function isSelf(expression: Expression | undefined): boolean {
  return expression?.kind === 'name' && expression.name === 'self';
}

export function isReserved(name: string): boolean {
  return RESERVED.has(name) || /^(loop|[tT]rue|[fF]alse|[nN]one)$/.test(name);
}

/** Checks one node without its operands. `parent` is 'for' for what a loop goes through. */
export function checkNode(node: Expression, parent: Expression | 'for' | undefined, place: Place): void {
  const [first] = node.operands;
  if (node.kind === 'name' && RESERVED.has(node.name)) {
    const namesBlock =
      isSelf(node) && typeof parent === 'object' && parent.kind === 'method' && parent.operands[0] === node;
    if (!namesBlock) fail(`Herald does not support ${node.name} here`);
  }
  if (node.kind === 'attribute' && DICT_ATTRIBUTE.test(node.name)) {
    const { name } = node;
    fail(`.${name} may be a Python method: write .${name}() to call it, or ['${name}'] for a key`);
  }
  const keys = node.kind === 'dict' ? node.operands.filter((_operand, index) => index % 2 === 0) : [];
  if (keys.some(({ kind }) => kind === 'list' || kind === 'dict'))
    fail('a list or a dict cannot be the key of a dict');
  if (node.kind === 'concat') checkNoConstantHtml(node);
  if (node.kind === 'arithmetic' && node.name === '%') checkFields(first, checkPercentFields);
  if (!('keywords' in node)) return;

  if (callsMacroOrBlock(node, place)) return;
  const builtin = builtinOf(node) ?? fail(`there is no ${node.kind} named ${node.name} that Herald supports`);
  checkArguments(node, builtin);
  if (builtin.returnsIterator && !readsIterator(parent, node)) {
    fail(`the result of ${node.name} is not a list: loop over it, or add |list`);
  }
  if (node.name === 'format')
    checkFields(first, node.kind === 'filter' ? checkPercentFields : checkBraceFields);
  if (!place.escapes && node.kind === 'filter' && ['join', 'replace'].includes(node.name))
    checkNoConstantHtml(node);
  if (node.name === 'sameas') {
    const other = node.operands[1];
    const isSingleton =
      other?.kind === 'literal' && (other.value === null || typeof other.value === 'boolean');
    if (!isSingleton) fail('Herald supports sameas only with true, false and none');
  }
}

export function isEscaped(value: Expression): boolean {
  return value.kind === 'filter' && ESCAPING_FILTERS.includes(value.name);
}

function callsMacroOrBlock({ kind, name, operands }: Call, { inBlock, modules }: Place): boolean {
  const [target] = operands;
  if (kind === 'function' && name === 'super') {
    return (inBlock && !target) || fail('super() goes inside a block, with no arguments');
  }
  if (kind === 'function') return !RESERVED.has(name);
  if (kind !== 'method' || target?.kind !== 'name') return false;
  if (isSelf(target)) return operands.length === 1 || fail('a block takes no arguments');
  return modules.has(target.name);
}

function checkArguments({ kind, name, operands, keywords }: Call, builtin: Builtin): void {
  const { parameters = {}, takesAny } = builtin;
  const names = Object.keys(parameters);
  const positional = operands.length - keywords.length - (kind === 'function' ? 0 : 1);
  const omitted = names.slice(positional);
  // Most of Python's own methods take no argument by name.
  const named = kind === 'filter' || name === 'split' ? omitted : [];
  const fits =
    (takesAny?.includes('positional') || positional <= names.length) &&
    (takesAny?.includes('keywords') || keywords.every((keyword) => named.includes(keyword))) &&
    omitted.every((each) => parameters[each] !== REQUIRED || keywords.includes(each));
  const supported = takesAny ? `${takesAny.join(' and ')} arguments` : `(${names.join(', ')})`;
  if (!fits) fail(`these arguments do not fit ${name}, which Herald supports with ${supported}`);
}

function readsIterator(parent: Expression | 'for' | undefined, node: Call): boolean {
  if (typeof parent !== 'object') return parent === 'for';
  if (parent.kind === 'comparison')
    return parent.operands.at(-1) === node && /in$/.test(parent.operators.at(-1) ?? '');
  if (parent.kind === 'method') return parent.name === 'join' && parent.operands[1] === node;
  if (parent.kind !== 'filter' || parent.operands[0] !== node) return false;
  if (READS_ITERATOR.has(parent.name)) return true;
  return node.kind !== 'filter' && ['length', 'count'].includes(parent.name);
}

function checkFields(template: Expression | undefined, check: (text: string) => void): void {
  if (template?.kind === 'literal' && typeof template.value === 'string') check(template.value);
}

/** Jinja works out constants while it compiles, and then forgets which parts were HTML. */
function checkNoConstantHtml(node: Expression): void {
  const makesHtml = (part: Expression): boolean => part.kind === 'filter' && MAKES_HTML.has(part.name);
  if (mayBeConstant(node) && partsOf(node).some(makesHtml)) {
    fail('Jinja escapes fixed strings again when it joins them: print each one by itself');
  }
}

function mayBeConstant({ kind, operands }: Expression): boolean {
  if (kind === 'name' || kind === 'function' || kind === 'method') return false;
  // These can settle their result without their later operands.
  const deciding = kind === 'comparison' ? 2 : ['and', 'or', 'choice'].includes(kind) ? 1 : operands.length;
  return operands.slice(0, deciding).every(mayBeConstant);
}
