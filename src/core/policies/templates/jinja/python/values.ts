// Python's values, as far as a template can make them. An int is a bigint, a float is a number, a list is an
// array, None is null, and Jinja's Undefined is undefined.

type Simple = undefined | null | boolean | bigint | number | string;
export type Value = Simple | Markup | Value[] | Tuple | Dict | Attributes | Macro;

/** Text that is HTML already, and is not escaped again. */
export class Markup {
  constructor(readonly text: string) {}
}

export class Tuple {
  constructor(readonly items: Value[]) {}
}

export class Dict {
  readonly entries: [key: Value, value: Value][] = [];

  constructor(entries: Iterable<[Value, Value]>) {
    for (const [key, value] of entries) {
      const earlier = this.find(key);
      if (earlier) earlier[1] = value;
      else this.entries.push([key, value]);
    }
  }

  find(key: Value): [key: Value, value: Value] | undefined {
    if (!canBeKey(key)) fail(`${typeOf(key)} cannot be the key of a dict`);
    return this.entries.find(([each]) => equals(each, key));
  }
}

/** An object that only holds named values. Each is a function, so that `loop.last` is computed only when read. */
export class Attributes {
  readonly values = new Map<string, () => Value>();

  constructor(
    readonly kind: 'loop' | 'namespace' | 'module',
    fixed: Iterable<[string, Value]> = [],
  ) {
    for (const [name, value] of fixed) this.values.set(name, () => value);
  }
}

export type Keywords = Map<string, Value>;
/** Returns what the macro writes. */
export type Macro = (positional: Value[], keywords: Keywords) => string;

export function fail(problem: string): never {
  throw new Error(problem);
}

export function typeOf(value: Value): string {
  if (value === undefined) return 'an undefined value';
  if (value === null) return 'None';
  if (isText(value)) return 'a string';
  if (Array.isArray(value)) return 'a list';
  if (value instanceof Tuple) return 'a tuple';
  if (value instanceof Dict) return 'a dict';
  if (value instanceof Attributes) return `a ${value.kind}`;
  return typeof value === 'function' ? 'a macro' : typeof value === 'boolean' ? 'a boolean' : 'a number';
}

/** Gives `text` the type of `original`: what is made from HTML is HTML. */
export function textLike(original: Value, text: string): string | Markup {
  return original instanceof Markup ? new Markup(text) : text;
}

export function isText(value: Value): value is string | Markup {
  return typeof value === 'string' || value instanceof Markup;
}

export function hasKind(value: Value, kind: Attributes['kind']): boolean {
  return value instanceof Attributes && value.kind === kind;
}

export function textOf(value: Value): string {
  if (!isText(value)) fail(`a string is needed, not ${typeOf(value)}`);
  return typeof value === 'string' ? value : value.text;
}

/** In Python, True and False are also 1 and 0. */
export function asNumber(value: Value): bigint | number | undefined {
  if (typeof value === 'boolean') return BigInt(value);
  return typeof value === 'bigint' || typeof value === 'number' ? value : undefined;
}

export function integerOf(value: Value): number {
  const number = asNumber(value);
  return typeof number === 'bigint' ? Number(number) : fail(`a whole number is needed, not ${typeOf(value)}`);
}

export function asSequence(value: Value): Value[] | undefined {
  return Array.isArray(value) ? value : value instanceof Tuple ? value.items : undefined;
}

export function isIterable(value: Value): boolean {
  return value === undefined || isText(value) || value instanceof Dict || asSequence(value) !== undefined;
}

export function itemsOf(value: Value): Value[] {
  if (value === undefined) return [];
  if (isText(value)) return [...textOf(value)];
  if (value instanceof Dict) return value.entries.map(([key]) => key);
  return asSequence(value) ?? fail(`${typeOf(value)} has no items`);
}

export function isTrue(value: Value): boolean {
  if (isText(value)) return textOf(value) !== '';
  return isIterable(value) ? itemsOf(value).length > 0 : Boolean(value);
}

export function equals(left: Value, right: Value): boolean {
  if (isText(left) && isText(right)) return textOf(left) === textOf(right);
  if (left instanceof Dict && right instanceof Dict) {
    const isInRight = ([key, value]: [Value, Value]): boolean => {
      const entry = right.find(key);
      return entry !== undefined && equals(entry[1], value);
    };
    return left.entries.length === right.entries.length && left.entries.every(isInRight);
  }
  if (areSameSequence(left, right)) {
    const [a, b] = [itemsOf(left), itemsOf(right)];
    return a.length === b.length && a.every((item, index) => equals(item, b[index]));
  }
  const [a, b] = [asNumber(left), asNumber(right)];
  return a !== undefined && b !== undefined ? a <= b && a >= b : left === right;
}

/** Negative if `left` comes first. */
export function order(left: Value, right: Value): number {
  const [a, b] = [asNumber(left), asNumber(right)];
  if (a !== undefined && b !== undefined) return a < b ? -1 : Number(a > b);
  // UTF-8 sorts by code point, as Python does and JavaScript does not.
  if (isText(left) && isText(right))
    return Buffer.compare(Buffer.from(textOf(left)), Buffer.from(textOf(right)));
  if (!areSameSequence(left, right)) fail(`${typeOf(left)} cannot be compared with ${typeOf(right)}`);
  const [first, second] = [itemsOf(left), itemsOf(right)];
  const index = first.findIndex((item, at) => at < second.length && !equals(item, second[at]));
  return index < 0 ? first.length - second.length : order(first[index], second[index]);
}

/** Both lists, or both tuples. */
export function areSameSequence(left: Value, right: Value): boolean {
  return (Array.isArray(left) && Array.isArray(right)) || (left instanceof Tuple && right instanceof Tuple);
}

function canBeKey(value: Value): boolean {
  if (value instanceof Tuple) return value.items.every(canBeKey);
  return !Array.isArray(value) && !(value instanceof Dict);
}
