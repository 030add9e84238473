import { calculate, COMPARISONS, lookUp, slice } from './python/operators.ts';
import { joinEscaping, print } from './python/print.ts';
import { asNumber, Dict, fail, hasKind, isTrue, Markup, Tuple, typeOf, type Value } from './python/values.ts';
import type { Scope } from './scope.ts';
import { builtinOf, isSelf } from './supported.ts';
import type { Call, Expression } from './syntax.ts';

export function evaluate(node: Expression, scope: Scope): Value {
  const all = (): Value[] => node.operands.map((each) => evaluate(each, scope));
  const operand = (index: number): Value => node.operands[index] && evaluate(node.operands[index], scope);
  switch (node.kind) {
    case 'literal':
      return node.value;
    case 'name':
      return scope.get(node.name);
    case 'list':
      return all();
    case 'tuple':
      return new Tuple(all());
    case 'dict':
      return new Dict(all().flatMap((key, at, items) => (at % 2 ? [] : [[key, items[at + 1]]])));
    case 'attribute':
      return lookUp(operand(0), node.name);
    case 'item':
      return lookUp(operand(0), operand(1));
    case 'slice':
      return slice(operand(0), operand(1), operand(2), operand(3));
    case 'sign': {
      const number = asNumber(operand(0)) ?? fail(`${node.name} needs a number`);
      return node.name === '-' ? -number : number;
    }
    case 'arithmetic':
      return calculate(node.name, operand(0), operand(1));
    case 'concat':
      return scope.origin.file.escapes ? joinEscaping(all()) : all().map(print).join('');
    case 'not':
      return !isTrue(operand(0));
    case 'and':
    case 'or': {
      const left = operand(0);
      return isTrue(left) === (node.kind === 'or') ? left : operand(1);
    }
    case 'choice':
      return operand(isTrue(operand(0)) ? 1 : 2);
    case 'comparison': {
      let right = operand(0);
      return node.operators.every((operator, index) => {
        const left = right;
        right = operand(index + 1);
        return COMPARISONS[operator](left, right);
      });
    }
    default:
      return apply(node, scope);
  }
}

/** What a macro, a block or `{% set %}` wrote is HTML already. */
export function asOutput(text: string, escapes: boolean): Value {
  return escapes ? new Markup(text) : text;
}

function apply(node: Call, scope: Scope): Value {
  const { kind, name } = node;
  const { context, block } = scope.origin;
  const { escapes } = context;
  if (kind === 'function' && name === 'super' && block)
    return asOutput(context.renderBlock(block.name, block.level + 1), escapes);
  if (kind === 'method' && isSelf(node.operands[0])) return asOutput(context.renderBlock(name, 0), escapes);

  const positional = node.operands.map((each) => evaluate(each, scope));
  const named = positional.splice(positional.length - node.keywords.length);
  const keywords = new Map(node.keywords.map((keyword, index) => [keyword, named[index]]));
  const value = kind === 'function' ? undefined : positional.shift();
  const builtin = kind === 'method' && hasKind(value, 'module') ? undefined : builtinOf(node);
  if (!builtin) {
    const macro = kind === 'function' ? scope.get(name) : lookUp(value, name);
    if (typeof macro !== 'function') fail(`${name} cannot be called, since it is ${typeOf(macro)}`);
    return asOutput(macro(positional, keywords), escapes);
  }
  const omitted = Object.entries(builtin.parameters ?? {}).slice(positional.length);
  const rest = omitted.map(([each, fallback]) => (keywords.has(each) ? keywords.get(each) : fallback));
  return builtin.run(value, [...positional, ...rest], { keywords, escapes });
}
