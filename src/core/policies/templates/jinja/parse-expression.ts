// Jinja's grammar for expressions, from the operator that binds least to the one that binds most.
import { COMPARISONS, type Comparison } from './python/operators.ts';
import type { Value } from './python/values.ts';
import type { Call, Expression } from './syntax.ts';
import type { Tokens } from './tokens.ts';

type Parse = (tokens: Tokens) => Expression;

const CONSTANTS = new Map<string, Value>(
  Object.entries({ true: true, True: true, false: false, False: false, none: null, None: null }),
);
const CONTROLS: Record<string, string> = { a: '\x07', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' };
const ESCAPE = /\\([0-7]{1,3}|x[\da-fA-F]{2}|u[\da-fA-F]{4}|U[\da-fA-F]{8}|.)/gsu;

export function parseExpression(tokens: Tokens): Expression {
  let result = parseOr(tokens);
  while (tokens.skip('if')) {
    const { line } = result;
    const test = parseOr(tokens);
    const otherwise = tokens.skip('else') ? parseExpression(tokens) : literal(undefined, line);
    result = { kind: 'choice', line, operands: [test, result, otherwise] };
  }
  return result;
}

/** An expression, or a tuple without brackets. */
export function parseTuple(tokens: Tokens, parseItem: Parse = parseExpression): Expression {
  const first = parseItem(tokens);
  if (!tokens.isAt(',')) return first;
  const operands = [first];
  while (tokens.skip(',') && !tokens.isAt(')', '}}', '%}')) operands.push(parseItem(tokens));
  return { kind: 'tuple', line: first.line, operands };
}

export const parseOr = infix('or', ['or'], infix('and', ['and'], parseNot));

function parseNot(tokens: Tokens): Expression {
  return tokens.skip('not') ? negate(parseNot(tokens)) : parseComparison(tokens);
}

function parseComparison(tokens: Tokens): Expression {
  const first = parseSum(tokens);
  const [operands, operators] = [[first], [] as Comparison[]];
  for (let word; (word = tokens.skip('not', ...Object.keys(COMPARISONS)));) {
    if (word === 'not') tokens.expect('in');
    operators.push(word === 'not' ? 'not in' : (word as Comparison));
    operands.push(parseSum(tokens));
  }
  return operators.length > 0 ? { kind: 'comparison', line: first.line, operands, operators } : first;
}

const parseSum = infix('arithmetic', ['+', '-'], parseConcat);

function parseConcat(tokens: Tokens): Expression {
  const first = parseProduct(tokens);
  const operands = [first];
  while (tokens.skip('~')) operands.push(parseProduct(tokens));
  return operands.length > 1 ? { kind: 'concat', line: first.line, operands } : first;
}

const parseProduct = infix('arithmetic', ['*', '/', '//', '%'], parseFiltered);

/** A parser for operators that bind equally and group from the left. */
function infix(kind: 'or' | 'and' | 'arithmetic', operators: string[], parseOperand: Parse): Parse {
  return (tokens) => {
    let left = parseOperand(tokens);
    for (let name; (name = tokens.skip(...operators));) {
      left = { kind, line: left.line, name, operands: [left, parseOperand(tokens)] };
    }
    return left;
  };
}

function parseFiltered(tokens: Tokens): Expression {
  let result = parseSigned(tokens);
  for (let word; (word = tokens.skip('|', 'is'));) {
    result = word === '|' ? parseFilter(tokens, result) : parseTest(tokens, result);
  }
  return tokens.isAt('**') ? tokens.refuse('Herald does not support **') : result;
}

export function parseFilter(tokens: Tokens, value: Expression): Expression {
  return parseArguments(tokens, 'filter', tokens.expectName(), [value]);
}

function parseTest(tokens: Tokens, value: Expression): Expression {
  const negated = tokens.skip('not');
  const name = tokens.expectName();
  // One argument needs no brackets, as in `is divisibleby 3`.
  const bare = tokens.peek().type === 'symbol' ? tokens.isAt('[', '{') : !tokens.isAt('else', 'or', 'and');
  const test = parseArguments(tokens, 'test', name, bare ? [value, parsePostfix(tokens)] : [value]);
  return negated ? negate(test) : test;
}

function parseSigned(tokens: Tokens): Expression {
  const { line } = tokens.peek();
  const name = tokens.skip('-', '+');
  return name ? { kind: 'sign', line, name, operands: [parseSigned(tokens)] } : parsePostfix(tokens);
}

function parsePostfix(tokens: Tokens): Expression {
  let result = parsePrimary(tokens);
  while (tokens.isAt('.', '[', '(')) {
    const { line } = tokens.peek();
    if (tokens.skip('[')) result = parseSubscript(tokens, result);
    else if (tokens.skip('.')) {
      result =
        tokens.peek().type === 'integer'
          ? { kind: 'item', line, operands: [result, parsePrimary(tokens)] }
          : { kind: 'attribute', line, name: tokens.expectName(), operands: [result] };
    } else if (result.kind === 'name') result = parseArguments(tokens, 'function', result.name, []);
    else if (result.kind === 'attribute')
      result = parseArguments(tokens, 'method', result.name, result.operands);
    else tokens.refuse('only a macro, a function or a method can be called');
  }
  return result;
}

function parseSubscript(tokens: Tokens, target: Expression): Expression {
  const { line } = tokens.peek();
  const parts = [tokens.isAt(':') ? literal(null, line) : parseExpression(tokens)];
  while (parts.length < 3 && tokens.skip(':')) {
    parts.push(tokens.isAt(':', ']') ? literal(null, line) : parseExpression(tokens));
  }
  tokens.expect(']');
  if (parts.length === 2) parts.push(literal(null, line));
  return { kind: parts.length === 1 ? 'item' : 'slice', line, operands: [target, ...parts] };
}

/** Reads the arguments in brackets, if there are any. */
function parseArguments(tokens: Tokens, kind: Call['kind'], name: string, given: Expression[]): Call {
  const call: Call = { kind, name, line: tokens.peek().line, operands: [...given], keywords: [] };
  if (!tokens.skip('(')) return call;
  parseItems(tokens, ')', () => {
    const following = tokens.peek(1);
    if (following.type === 'symbol' && following.text === '=') {
      const keyword = tokens.expectName();
      if (call.keywords.includes(keyword)) tokens.refuse(`${keyword} is given twice`);
      call.keywords.push(keyword);
      tokens.next();
    } else if (call.keywords.length > 0) tokens.refuse('an argument with no name follows one with a name');
    call.operands.push(parseExpression(tokens));
  });
  return call;
}

function parseItems(tokens: Tokens, closing: string, parseItem: () => unknown): void {
  while (!tokens.isAt(closing)) {
    parseItem();
    if (!tokens.skip(',')) break;
  }
  tokens.expect(closing);
}

function parsePrimary(tokens: Tokens): Expression {
  const { type, text, line } = tokens.peek();
  const operands: Expression[] = [];
  if (tokens.skip('[')) {
    parseItems(tokens, ']', () => operands.push(parseExpression(tokens)));
    return { kind: 'list', line, operands };
  }
  if (tokens.skip('{')) {
    parseItems(tokens, '}', () => {
      operands.push(parseExpression(tokens));
      tokens.expect(':');
      operands.push(parseExpression(tokens));
    });
    return { kind: 'dict', line, operands };
  }
  if (tokens.skip('(')) {
    const inner: Expression = tokens.isAt(')') ? { kind: 'tuple', line, operands } : parseTuple(tokens);
    tokens.expect(')');
    return inner;
  }
  if (type === 'string') return literal(parseStrings(tokens), line);
  if (type !== 'name' && type !== 'integer' && type !== 'float') tokens.unexpected('a value');
  tokens.next();
  if (CONSTANTS.has(text)) return literal(CONSTANTS.get(text), line);
  if (type === 'name') return { kind: 'name', line, name: text, operands };
  const digits = text.replaceAll('_', '');
  if (!Number.isFinite(Number(digits))) tokens.refuse(`${text} is too large a number`, line);
  return literal(type === 'integer' ? BigInt(digits) : Number(digits), line);
}

/** Strings side by side are one string. */
function parseStrings(tokens: Tokens): string {
  let result = '';
  while (tokens.peek().type === 'string') {
    const { text, line } = tokens.next();
    result += text.slice(1, -1).replace(ESCAPE, (all, escape: string) => {
      if (escape === '\n') return '';
      if (/[\\'"]/.test(escape)) return escape;
      if (/^[ -~]$/.test(escape) && !/[0-7xuUN]/.test(escape)) return CONTROLS[escape] ?? all;
      const code = /^\d/.test(escape) ? parseInt(escape, 8) : parseInt(escape.slice(1), 16);
      const isCharacter = code <= 0x10ffff && (code < 0xd800 || code > 0xdfff);
      if (!isCharacter) tokens.refuse(`Herald does not support ${all} in a string`, line);
      return String.fromCodePoint(code);
    });
  }
  return result;
}

function literal(value: Value, line: number): Expression {
  return { kind: 'literal', line, value, operands: [] };
}

function negate(operand: Expression): Expression {
  return { kind: 'not', line: operand.line, operands: [operand] };
}
