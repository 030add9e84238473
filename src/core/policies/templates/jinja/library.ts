// Every filter, test, method and function that a template may use. Whatever is not here is refused.
import { calculate, COMPARISONS, finite, lookUp, range, slice } from './operators.ts';
import { joinEscaping, print, printEscaped, printJson } from './print.ts';
import {
  capitalize,
  formatBraces,
  formatPercent,
  like,
  parseNumber,
  printInside,
  replace,
  SPACE,
  split,
  splitAt,
  strip,
} from './strings.ts';
import {
  asNumber,
  asSequence,
  Attributes,
  Dict,
  equals,
  fail,
  integerOf,
  isIterable,
  isText,
  isTrue,
  itemsOf,
  Markup,
  order,
  textOf,
  Tuple,
  typeOf,
  type Keywords,
  type Value,
} from './values.ts';

export interface Call {
  /** What the filter, test or method is applied to. */
  value: Value;
  /** For a builtin with `parameters`, one for each of them. */
  args: Value[];
  keywords: Keywords;
  /** Whether the page is HTML. */
  escapes: boolean;
}

export interface Builtin {
  /** Each parameter's name and default. One with only a name must be given. */
  parameters: ([name: string] | [name: string, otherwise: Value])[];
  /** Takes any number of these, in place of `parameters`. */
  takesAny?: ('positional' | 'keywords')[];
  /** Python returns an iterator or a view, which behaves like a list only while it is looped over. */
  returnsIterator?: true;
  run(call: Call): Value;
}

type Run = Builtin['run'];

const WORD_FOR_TITLE = new RegExp(`([^-${SPACE}({[<])([^-${SPACE}({[<]*)`, 'gu');

const define = (run: Run, ...parameters: Builtin['parameters']): Builtin => ({ run, parameters });
const iterator = (builtin: Builtin): Builtin => ({ ...builtin, returnsIterator: true });
const table = (builtins: Record<string, Builtin>): Map<string, Builtin> => new Map(Object.entries(builtins));

/** A filter prints whatever it is given, where a method exists only on a string. */
const textFilter =
  (change: (text: string, ...args: Value[]) => string): Run =>
  ({ value, args }) =>
    like(value, change(print(value), ...args));
const textMethod =
  (change: (text: string, ...args: Value[]) => string): Run =>
  ({ value, args }) =>
    like(value, change(textOf(value), ...args));
const stripFrom = (side: 'start' | 'end' | 'both') => (text: string, characters: Value) =>
  strip(text, side, characters === null ? undefined : textOf(characters));

const escape = define(({ value }) => new Markup(printEscaped(value)));
const length = define(({ value }) => BigInt(itemsOf(value).length));
const orDefault = define(
  ({ value, args: [otherwise, ifFalse] }) =>
    value === undefined || (isTrue(ifFalse) && !isTrue(value)) ? otherwise : value,
  ['default_value', ''],
  ['boolean', false],
);

export const FILTERS = table({
  abs: define(({ value }) => {
    const number = asNumber(value) ?? fail(`${typeOf(value)} is not a number`);
    return typeof number === 'number' ? Math.abs(number) : number < 0 ? -number : number;
  }),
  capitalize: define(textFilter(capitalize)),
  count: length,
  d: orDefault,
  default: orDefault,
  dictsort: define(({ value }) =>
    dictOf(value)
      .entries.toSorted(([a], [b]) => order(caseless(a), caseless(b)))
      .map((entry) => new Tuple(entry)),
  ),
  e: escape,
  escape,
  first: define(({ value }) => itemsOf(value)[0]),
  float: define(
    ({ value, args: [otherwise] }) => {
      const number = parseNumber(value);
      return number === undefined ? otherwise : finite(Number(number));
    },
    ['default', 0],
  ),
  forceescape: define(({ value }) => new Markup(printEscaped(print(value)))),
  format: {
    ...define(({ value, args }) => formatPercent(like(value, print(value)), args)),
    takesAny: ['positional'],
  },
  int: define(
    ({ value, args: [otherwise] }) => {
      const number = parseNumber(value);
      if (typeof number === 'bigint') return number;
      return number !== undefined && Number.isFinite(number) ? BigInt(Math.trunc(number)) : otherwise;
    },
    ['default', 0n],
  ),
  join: define(
    ({ value, args: [separator], escapes }) =>
      escapes ? joinEscaping(itemsOf(value), separator) : itemsOf(value).map(print).join(print(separator)),
    ['d', ''],
  ),
  last: define(({ value }) => (isText(value) ? lookUp(value, -1n) : itemsOf(value).at(-1))),
  length,
  list: define(({ value }) => itemsOf(value)),
  lower: define(textFilter((text) => text.toLowerCase())),
  replace: define(replaceFilter, ['old'], ['new'], ['count', null]),
  reverse: iterator(
    define(({ value }) => (isText(value) ? slice(value, null, null, -1n) : itemsOf(value).toReversed())),
  ),
  safe: define(({ value }) => new Markup(print(value))),
  sort: define(
    ({ value, args: [reverse] }) => {
      const direction = integerOf(reverse) ? -1 : 1;
      // Each item is wrapped, or JavaScript would put an undefined one last without comparing it.
      const keyed = itemsOf(value).map((item) => ({ item, key: [caseless(item)] }));
      return keyed.sort((a, b) => direction * order(a.key, b.key)).map(({ item }) => item);
    },
    ['reverse', false],
  ),
  string: define(textFilter((text) => text)),
  title: define(({ value }) =>
    print(value).replace(
      WORD_FOR_TITLE,
      (_word, first: string, rest: string) => first.toUpperCase() + rest.toLowerCase(),
    ),
  ),
  tojson: define(({ value }) => new Markup(printJson(value))),
  trim: define(textFilter(stripFrom('both')), ['chars', null]),
  truncate: define(truncate, ['length', 255n], ['killwords', false], ['end', '...']),
  upper: define(textFilter((text) => text.toUpperCase())),
  urlencode: define(({ value }) => urlEncode(value)),
});

const compareBy = (operator: keyof typeof COMPARISONS): Builtin =>
  define(({ value, args }) => COMPARISONS[operator](value, args[0]), ['other']);
const iterable = define(({ value }) =>
  value instanceof Attributes ? fail(`Herald cannot tell this of ${typeOf(value)}`) : isIterable(value),
);

export const TESTS = table({
  boolean: define(({ value }) => typeof value === 'boolean'),
  defined: define(({ value }) => value !== undefined),
  divisibleby: define(({ value, args }) => equals(calculate('%', value, args[0]), 0n), ['num']),
  eq: compareBy('=='),
  equalto: compareBy('=='),
  even: define(({ value }) => equals(calculate('%', value, 2n), 0n)),
  false: define(({ value }) => value === false),
  float: define(({ value }) => typeof value === 'number'),
  ge: compareBy('>='),
  gt: compareBy('>'),
  in: compareBy('in'),
  integer: define(({ value }) => typeof value === 'bigint'),
  iterable,
  le: compareBy('<='),
  lt: compareBy('<'),
  mapping: define(({ value }) => value instanceof Dict),
  ne: compareBy('!='),
  none: define(({ value }) => value === null),
  number: define(({ value }) => asNumber(value) !== undefined),
  odd: define(({ value }) => equals(calculate('%', value, 2n), 1n)),
  sameas: define(({ value, args }) => value === args[0], ['other']),
  sequence: iterable,
  string: define(({ value }) => isText(value)),
  true: define(({ value }) => value === true),
  undefined: define(({ value }) => value === undefined),
});

export const METHODS = table({
  capitalize: define(textMethod(capitalize)),
  count: define(
    ({ value, args: [part] }) => {
      if (isText(value)) return BigInt(splitAt(textOf(value), textOf(part), -1).length - 1);
      const items = asSequence(value) ?? fail(`${typeOf(value)} has no count()`);
      return BigInt(items.filter((item) => equals(item, part)).length);
    },
    ['part'],
  ),
  cycle: {
    ...define(({ value, args }) => {
      if (!(value instanceof Attributes) || value.kind !== 'loop' || args.length === 0)
        fail("cycle() is written as loop.cycle('a', 'b')");
      return args[integerOf(lookUp(value, 'index0')) % args.length];
    }),
    takesAny: ['positional'],
  },
  endswith: define(({ value, args }) => hasAffix(textOf(value), 'endsWith', args[0]), ['suffix']),
  find: define(
    ({ value, args }) => {
      const index = textOf(value).indexOf(textOf(args[0]));
      return BigInt(index < 0 ? index : [...textOf(value).slice(0, index)].length);
    },
    ['part'],
  ),
  format: {
    ...define(({ value, args, keywords }) => formatBraces(value, args, keywords)),
    takesAny: ['positional', 'keywords'],
  },
  get: define(
    ({ value, args: [key, otherwise] }) => (dictOf(value).find(key) ?? [key, otherwise])[1],
    ['key'],
    ['default', null],
  ),
  items: iterator(define(({ value }) => dictOf(value).entries.map((entry) => new Tuple(entry)))),
  join: define(
    ({ value, args }) => {
      const items = itemsOf(args[0]).map(value instanceof Markup ? printEscaped : textOf);
      return like(value, items.join(textOf(value)));
    },
    ['items'],
  ),
  keys: iterator(define(({ value }) => itemsOf(dictOf(value)))),
  lower: define(textMethod((text) => text.toLowerCase())),
  lstrip: define(textMethod(stripFrom('start')), ['chars', null]),
  removeprefix: define(
    textMethod((text, start) => (text.startsWith(textOf(start)) ? text.slice(textOf(start).length) : text)),
    ['prefix'],
  ),
  removesuffix: define(
    textMethod((text, end) =>
      text.endsWith(textOf(end)) ? text.slice(0, text.length - textOf(end).length) : text,
    ),
    ['suffix'],
  ),
  replace: define(
    ({ value, args: [old, replacement, count] }) => {
      const inserted = value instanceof Markup ? printEscaped(replacement) : textOf(replacement);
      return like(value, replace(textOf(value), textOf(old), inserted, integerOf(count)));
    },
    ['old'],
    ['new'],
    ['count', -1n],
  ),
  rstrip: define(textMethod(stripFrom('end')), ['chars', null]),
  split: define(
    ({ value, args: [separator, limit] }) =>
      split(textOf(value), separator, integerOf(limit)).map((part) => like(value, part)),
    ['sep', null],
    ['maxsplit', -1n],
  ),
  startswith: define(({ value, args }) => hasAffix(textOf(value), 'startsWith', args[0]), ['prefix']),
  strip: define(textMethod(stripFrom('both')), ['chars', null]),
  title: define(textMethod((text) => text.replace(/\p{Cased}+/gu, capitalize))),
  upper: define(textMethod((text) => text.toUpperCase())),
  values: iterator(define(({ value }) => dictOf(value).entries.map((entry) => entry[1]))),
});

export const FUNCTIONS = table({
  dict: { ...define(({ keywords }) => new Dict(keywords)), takesAny: ['keywords'] },
  namespace: {
    ...define(
      ({ keywords }) =>
        new Attributes(
          'namespace',
          Array.from(keywords, ([name, value]) => [name, () => value]),
        ),
    ),
    takesAny: ['keywords'],
  },
  range: {
    ...iterator(
      define(({ args }) => {
        const [start = 0, stop = 0, step = 1] = (args.length === 1 ? [0n, ...args] : args).map(integerOf);
        if (args.length === 0 || args.length > 3 || step === 0)
          fail('range() takes a stop, or a start, a stop and a step other than 0');
        return range(start, stop, step).map(BigInt);
      }),
    ),
    takesAny: ['positional'],
  },
});

function dictOf(value: Value): Dict {
  return value instanceof Dict ? value : fail(`a dict is needed, not ${typeOf(value)}`);
}

function caseless(value: Value): Value {
  return isText(value) ? textOf(value).toLowerCase() : value;
}

function hasAffix(text: string, method: 'startsWith' | 'endsWith', affixes: Value): boolean {
  return (affixes instanceof Tuple ? affixes.items : [affixes]).some((affix) => text[method](textOf(affix)));
}

function replaceFilter({ value, args: [old, replacement, count], escapes }: Call): Value {
  const limit = count === null ? -1 : integerOf(count);
  const isHtml = escapes && [value, old, replacement].some((each) => each instanceof Markup);
  const text = isHtml ? new Markup(printEscaped(value)) : print(value);
  return like(text, replace(textOf(text), print(old), printInside(text, replacement), limit));
}

function truncate({ value, args: [length, insideWords, end] }: Call): Value {
  const kept = integerOf(length) - [...textOf(end)].length;
  if (kept < 0) fail('the length is shorter than the ending');
  // Jinja leaves a text alone that is only a little too long.
  if (itemsOf(value).length <= integerOf(length) + 5) return value;
  const start = [...textOf(value)].slice(0, kept).join('');
  return joinEscaping([like(value, isTrue(insideWords) ? start : start.replace(/ [^ ]*$/, '')), end]);
}

function urlEncode(value: Value): string {
  const encode = (part: Value): string =>
    encodeURIComponent(print(part)).replace(
      /[!'()*]/g,
      (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`,
    );
  if (isText(value) || !isIterable(value)) return encode(value).replaceAll('%2F', '/');
  const pairs = value instanceof Dict ? value.entries : itemsOf(value).map(itemsOf);
  if (pairs.some((pair) => pair.length !== 2)) fail('urlencode needs a string, a dict or a list of pairs');
  return pairs.map((pair) => pair.map(encode).join('=').replaceAll('%20', '+')).join('&');
}
