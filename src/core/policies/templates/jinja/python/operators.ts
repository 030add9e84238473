import { joinEscaping } from './print.ts';
import { formatPercent } from './strings.ts';
import {
  areSameSequence,
  asNumber,
  asSequence,
  Attributes,
  Dict,
  equals,
  fail,
  integerOf,
  isText,
  itemsOf,
  order,
  textLike,
  textOf,
  Tuple,
  typeOf,
  type Value,
} from './values.ts';

const MAX_ITEMS = 100_000;

// Python finds these before any key of the same name, and prints each as "<built-in method ...>".
export const DICT_ATTRIBUTE =
  /^(_.*|clear|copy|fromkeys|get|items|keys|pop|popitem|setdefault|update|values)$/;
const OTHER_ATTRIBUTES = new Set(
  `append as_integer_ratio bit_count bit_length capitalize casefold center changed conjugate count cycle denominator
   encode endswith escape expandtabs extend find format format_map from_bytes fromhex hex imag index insert
   is_integer isalnum isalpha isascii isdecimal isdigit isidentifier islower isnumeric isprintable isspace istitle
   isupper join ljust lower lstrip maketrans numerator partition real remove removeprefix removesuffix replace
   reverse rfind rindex rjust rpartition rsplit rstrip sort split splitlines startswith strip striptags swapcase
   title to_bytes translate unescape upper zfill`.split(/\s+/),
);

export const COMPARISONS = {
  '==': equals,
  '!=': (left, right) => !equals(left, right),
  '<': (left, right) => order(left, right) < 0,
  '<=': (left, right) => order(left, right) <= 0,
  '>': (left, right) => order(left, right) > 0,
  '>=': (left, right) => order(left, right) >= 0,
  in: (item, container) => contains(container, item),
  'not in': (item, container) => !contains(container, item),
} satisfies Record<string, (left: Value, right: Value) => boolean>;

export type Comparison = keyof typeof COMPARISONS;

export function calculate(operator: string, left: Value, right: Value): Value {
  const [a, b] = [asNumber(left), asNumber(right)];
  if (a !== undefined && b !== undefined) {
    if (['/', '//', '%'].includes(operator) && !b) fail('division by zero');
    if (typeof a === 'bigint' && typeof b === 'bigint' && operator !== '/')
      return withIntegers(operator, a, b);
    return finite(withFloats(operator, Number(a), Number(b)));
  }
  if (operator === '+' && isText(left) && isText(right)) return joinEscaping([left, right]);
  if (operator === '+' && areSameSequence(left, right))
    return withItems(left, [...itemsOf(left), ...itemsOf(right)]);
  if (operator === '%' && isText(left))
    return formatPercent(left, right instanceof Tuple ? right.items : [right]);
  const [repeated, times] = a === undefined ? [left, b] : [right, a];
  if (operator === '*' && typeof times === 'bigint' && isIndexed(repeated)) {
    return pick(repeated, range(0, itemsOf(repeated).length * Math.max(Number(times), 0), 1));
  }
  return fail(`${operator} cannot be used between ${typeOf(left)} and ${typeOf(right)}`);
}

export function finite(number: number): number {
  return Number.isFinite(number) ? number : fail('the number is out of range');
}

// Python rounds a quotient down, so a remainder has the sign of the divisor.
function withIntegers(operator: string, a: bigint, b: bigint): bigint {
  if (operator === '+') return a + b;
  if (operator === '-') return a - b;
  if (operator === '*') return a * b;
  const remainder = ((a % b) + b) % b;
  return operator === '%' ? remainder : (a - remainder) / b;
}

function withFloats(operator: string, a: number, b: number): number {
  if (operator === '+') return a + b;
  if (operator === '-') return a - b;
  if (operator === '*') return a * b;
  if (operator === '/') return a / b;
  const towardsZero = a % b;
  const wraps = towardsZero !== 0 && towardsZero < 0 !== b < 0;
  // The last operand of each is a zero with the right sign.
  if (operator === '%') return (wraps ? towardsZero + b : towardsZero) || 0 * b;
  return Math.round((a - towardsZero) / b - Number(wraps)) || 0 * (a / b);
}

function contains(container: Value, item: Value): boolean {
  if (isText(container)) return textOf(container).includes(textOf(item));
  if (container instanceof Dict) return container.find(item) !== undefined;
  return itemsOf(container).some((each) => equals(each, item));
}

/** Both `target[key]` and `target.key`, which Jinja tries in place of each other. */
export function lookUp(target: Value, key: Value): Value {
  if (target === undefined) fail(`an undefined value has no ${isText(key) ? textOf(key) : 'items'}`);
  if (typeof target === 'function') fail('a macro has no attributes here');
  if (target instanceof Dict) {
    const entry = Array.isArray(key) || key instanceof Dict ? undefined : target.find(key);
    if (entry) return entry[1];
  }
  if (isText(key)) {
    const name = textOf(key);
    const attribute = target instanceof Attributes && target.values.get(name);
    if (attribute) return attribute();
    const hasMethods = target instanceof Attributes ? target.kind === 'loop' : target !== null;
    const isMethod = DICT_ATTRIBUTE.test(name) || (!(target instanceof Dict) && OTHER_ATTRIBUTES.has(name));
    return hasMethods && isMethod ? fail(`${name} is a Python method, and is not called`) : undefined;
  }
  if (typeof asNumber(key) !== 'bigint' || !isIndexed(target)) return undefined;
  const item = itemsOf(target).at(integerOf(key));
  return isText(target) && typeof item === 'string' ? textLike(target, item) : item;
}

/** `target[start:stop:step]`, with None for a part that is left out. */
export function slice(target: Value, start: Value, stop: Value, step: Value): Value {
  if (!isIndexed(target)) fail(`${typeOf(target)} cannot be sliced`);
  const { length } = itemsOf(target);
  const by = step === null ? 1 : integerOf(step) || fail('the step of a slice cannot be 0');
  const [lowest, highest] = by > 0 ? [0, length] : [-1, length - 1];
  const place = (value: Value, otherwise: number): number => {
    if (value === null) return otherwise;
    const index = integerOf(value);
    return index < 0 ? Math.max(index + length, lowest) : Math.min(index, highest);
  };
  const [first, last] = by > 0 ? [lowest, highest] : [highest, lowest];
  return pick(target, range(place(start, first), place(stop, last), by));
}

export function range(start: number, stop: number, step: number): number[] {
  const length = Math.max(Math.ceil((stop - start) / step), 0);
  if (length > MAX_ITEMS) fail(`the result would have over ${MAX_ITEMS} items`);
  return Array.from({ length }, (_each, index) => start + index * step);
}

function isIndexed(value: Value): boolean {
  return isText(value) || asSequence(value) !== undefined;
}

/** The items at these indexes, which wrap around. */
function pick(sequence: Value, indexes: number[]): Value {
  const items = itemsOf(sequence);
  const picked = indexes.map((index) => items[index % items.length]);
  return withItems(sequence, picked);
}

/** A string, list or tuple, whichever `original` is. */
function withItems(original: Value, items: Value[]): Value {
  if (isText(original)) return textLike(original, items.map(textOf).join(''));
  return original instanceof Tuple ? new Tuple(items) : items;
}
