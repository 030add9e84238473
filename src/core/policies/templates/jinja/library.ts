// Every filter, test, method and function that a template may use. Whatever is not here is refused.
import { calculate, COMPARISONS, finite, lookUp, range, slice, type Comparison } from './python/operators.ts';
import { joinEscaping, print, printEscaped, printJson } from './python/print.ts';
import {
  capitalize,
  formatBraces,
  formatPercent,
  parseNumber,
  printInside,
  SPACE,
  split,
  splitAt,
  strip,
} from './python/strings.ts';
import {
  asNumber,
  asSequence,
  Attributes,
  Dict,
  equals,
  fail,
  hasKind,
  integerOf,
  isIterable,
  isText,
  isTrue,
  itemsOf,
  Markup,
  order,
  textLike,
  textOf,
  Tuple,
  typeOf,
  type Keywords,
  type Value,
} from './python/values.ts';

/** `value` is what a filter, test or method is applied to. `escapes` says whether the page is HTML. */
type Run = (value: Value, args: Value[], call: { keywords: Keywords; escapes: boolean }) => Value;

export interface Builtin {
  run: Run;
  /** Each parameter's default, in order. `run` gets one argument for each. */
  parameters?: Record<string, Value>;
  /** Takes any number of these, in place of `parameters`. */
  takesAny?: ('positional' | 'keywords')[];
  /** Python returns an iterator or a view, which behaves like a list only while it is looped over. */
  returnsIterator?: true;
}

/** In place of a default, for a parameter that must be given. */
export const REQUIRED = undefined;

const WORD = new RegExp(`([^-${SPACE}({[<])([^-${SPACE}({[<]*)`, 'gu');

const taking = (parameters: Builtin['parameters'], run: Run): Builtin => ({ parameters, run });
const takingAny = (takesAny: Builtin['takesAny'], run: Run): Builtin => ({ takesAny, run });
const iterator = (run: Run): Builtin => ({ run, returnsIterator: true });

function table(entries: Record<string, Builtin | Run>): Map<string, Builtin> {
  return new Map(Object.entries(entries).map(([name, run]) => [name, 'run' in run ? run : { run }]));
}

/** `read` is `print` for a filter, which takes any value, and `textOf` for a method, which only a string has. */
function changingText(read: typeof print, change: (text: string, argument: Value) => string): Run {
  return (value, [argument]) => textLike(value, change(read(value), argument));
}

function stripping(read: typeof print, side: 'start' | 'end' | 'both'): Builtin {
  const run = changingText(read, (text, characters) => strip(text, side, characters));
  return taking({ chars: null }, run);
}

const escape: Run = (value) => new Markup(printEscaped(value));
const length: Run = (value) => BigInt(itemsOf(value).length);
const orDefault = taking({ default_value: '', boolean: false }, (value, [fallback, alsoIfFalse]) =>
  value === undefined || (isTrue(alsoIfFalse) && !isTrue(value)) ? fallback : value,
);

export const FILTERS = table({
  abs(value) {
    const number = asNumber(value) ?? fail(`${typeOf(value)} is not a number`);
    return typeof number === 'number' ? Math.abs(number) : number < 0 ? -number : number;
  },
  capitalize: changingText(print, capitalize),
  count: length,
  d: orDefault,
  default: orDefault,
  dictsort: (value) => pairsOf(value).sort((a, b) => order(caseless(a.items[0]), caseless(b.items[0]))),
  e: escape,
  escape,
  first: (value) => itemsOf(value)[0],
  float: taking({ default: 0 }, (value, [fallback]) => {
    const number = parseNumber(value);
    return number === undefined ? fallback : finite(Number(number));
  }),
  forceescape: (value) => new Markup(printEscaped(print(value))),
  format: takingAny(['positional'], (value, args) => formatPercent(textLike(value, print(value)), args)),
  int: taking({ default: 0n }, (value, [fallback]) => {
    const number = parseNumber(value);
    if (typeof number === 'bigint') return number;
    return number !== undefined && Number.isFinite(number) ? BigInt(Math.trunc(number)) : fallback;
  }),
  join: taking({ d: '' }, (value, [separator], { escapes }) =>
    escapes ? joinEscaping(itemsOf(value), separator) : itemsOf(value).map(print).join(print(separator)),
  ),
  last: (value) => (isText(value) ? lookUp(value, -1n) : itemsOf(value).at(-1)),
  length,
  list: itemsOf,
  lower: changingText(print, (text) => text.toLowerCase()),
  replace: taking({ old: REQUIRED, new: REQUIRED, count: null }, (value, [from, to, count], { escapes }) => {
    const limit = count === null ? -1 : integerOf(count);
    const isHtml = escapes && [value, from, to].some((each) => each instanceof Markup);
    const text = isHtml ? new Markup(printEscaped(value)) : print(value);
    return textLike(text, splitAt(textOf(text), print(from), limit).join(printInside(text, to)));
  }),
  reverse: iterator((value) => (isText(value) ? slice(value, null, null, -1n) : itemsOf(value).toReversed())),
  safe: (value) => new Markup(print(value)),
  sort: taking({ reverse: false }, (value, [reverse]) => {
    const direction = integerOf(reverse) ? -1 : 1;
    // Each item is wrapped, or JavaScript would put an undefined one last without comparing it.
    const keyed = itemsOf(value).map((item) => ({ item, key: [caseless(item)] }));
    return keyed.sort((a, b) => direction * order(a.key, b.key)).map(({ item }) => item);
  }),
  string: changingText(print, (text) => text),
  title: (value) =>
    print(value).replace(WORD, (_, first: string, rest: string) => first.toUpperCase() + rest.toLowerCase()),
  tojson: (value) => new Markup(printJson(value)),
  trim: stripping(print, 'both'),
  truncate: taking({ length: 255n, killwords: false, end: '...' }, truncate),
  upper: changingText(print, (text) => text.toUpperCase()),
  urlencode: urlEncode,
});

const compareBy = (operator: Comparison): Builtin =>
  taking({ other: REQUIRED }, (value, [other]) => COMPARISONS[operator](value, other));
const iterable: Run = (value) =>
  value instanceof Attributes ? fail(`Herald cannot tell this of ${typeOf(value)}`) : isIterable(value);

export const TESTS = table({
  boolean: (value) => typeof value === 'boolean',
  defined: (value) => value !== undefined,
  divisibleby: taking({ num: REQUIRED }, (value, [divisor]) => equals(calculate('%', value, divisor), 0n)),
  eq: compareBy('=='),
  equalto: compareBy('=='),
  even: (value) => equals(calculate('%', value, 2n), 0n),
  false: (value) => value === false,
  float: (value) => typeof value === 'number',
  ge: compareBy('>='),
  gt: compareBy('>'),
  in: compareBy('in'),
  integer: (value) => typeof value === 'bigint',
  iterable,
  le: compareBy('<='),
  lt: compareBy('<'),
  mapping: (value) => value instanceof Dict,
  ne: compareBy('!='),
  none: (value) => value === null,
  number: (value) => asNumber(value) !== undefined,
  odd: (value) => equals(calculate('%', value, 2n), 1n),
  sameas: taking({ other: REQUIRED }, (value, [other]) => value === other),
  sequence: iterable,
  string: isText,
  true: (value) => value === true,
  undefined: (value) => value === undefined,
});

export const METHODS = table({
  capitalize: changingText(textOf, capitalize),
  count: taking({ part: REQUIRED }, (value, [part]) => {
    if (isText(value)) return BigInt(splitAt(textOf(value), textOf(part), -1).length - 1);
    const items = asSequence(value) ?? fail(`${typeOf(value)} has no count()`);
    return BigInt(items.filter((item) => equals(item, part)).length);
  }),
  cycle: takingAny(['positional'], (value, args) => {
    if (!hasKind(value, 'loop') || args.length === 0) fail("cycle() is written as loop.cycle('a', 'b')");
    return args[integerOf(lookUp(value, 'index0')) % args.length];
  }),
  endswith: taking({ suffix: REQUIRED }, (value, [suffix]) => hasAffix(textOf(value), 'endsWith', suffix)),
  find: taking({ part: REQUIRED }, (value, [part]) => {
    const index = textOf(value).indexOf(textOf(part));
    return BigInt(index < 0 ? index : [...textOf(value).slice(0, index)].length);
  }),
  format: takingAny(['positional', 'keywords'], (text, args, call) =>
    formatBraces(text, args, call.keywords),
  ),
  get: taking({ key: REQUIRED, default: null }, (value, [key, fallback]) => {
    const entry = dictOf(value).find(key);
    return entry ? entry[1] : fallback;
  }),
  items: iterator(pairsOf),
  join: taking({ items: REQUIRED }, (value, [items]) => {
    const texts = itemsOf(items).map(value instanceof Markup ? printEscaped : textOf);
    return textLike(value, texts.join(textOf(value)));
  }),
  keys: iterator((value) => itemsOf(dictOf(value))),
  lower: changingText(textOf, (text) => text.toLowerCase()),
  lstrip: stripping(textOf, 'start'),
  removeprefix: taking({ prefix: REQUIRED }, changingText(textOf, removePrefix)),
  removesuffix: taking({ suffix: REQUIRED }, changingText(textOf, removeSuffix)),
  replace: taking({ old: REQUIRED, new: REQUIRED, count: -1n }, (value, [from, to, count]) => {
    const inserted = value instanceof Markup ? printEscaped(to) : textOf(to);
    return textLike(value, splitAt(textOf(value), textOf(from), integerOf(count)).join(inserted));
  }),
  rstrip: stripping(textOf, 'end'),
  split: taking({ sep: null, maxsplit: -1n }, (value, [separator, limit]) =>
    split(textOf(value), separator, integerOf(limit)).map((part) => textLike(value, part)),
  ),
  startswith: taking({ prefix: REQUIRED }, (text, [prefix]) => hasAffix(textOf(text), 'startsWith', prefix)),
  strip: stripping(textOf, 'both'),
  title: changingText(textOf, (text) => text.replace(/\p{Cased}+/gu, capitalize)),
  upper: changingText(textOf, (text) => text.toUpperCase()),
  values: iterator((value) => dictOf(value).entries.map((entry) => entry[1])),
});

export const FUNCTIONS = table({
  dict: takingAny(['keywords'], (_value, _args, { keywords }) => new Dict(keywords)),
  namespace: takingAny(['keywords'], (_value, _args, { keywords }) => new Attributes('namespace', keywords)),
  range: { takesAny: ['positional'], returnsIterator: true, run: (_value, args) => rangeOf(args) },
});

function rangeOf(args: Value[]): bigint[] {
  const [start = 0, stop = 0, step = 1] = (args.length === 1 ? [0n, ...args] : args).map(integerOf);
  if (args.length === 0 || args.length > 3 || step === 0)
    fail('range() takes a stop, or a start, a stop and a step other than 0');
  return range(start, stop, step).map(BigInt);
}

function dictOf(value: Value): Dict {
  return value instanceof Dict ? value : fail(`a dict is needed, not ${typeOf(value)}`);
}

function pairsOf(value: Value): Tuple[] {
  return dictOf(value).entries.map((entry) => new Tuple(entry));
}

function caseless(value: Value): Value {
  return isText(value) ? textOf(value).toLowerCase() : value;
}

function hasAffix(text: string, method: 'startsWith' | 'endsWith', affixes: Value): boolean {
  return (affixes instanceof Tuple ? affixes.items : [affixes]).some((affix) => text[method](textOf(affix)));
}

function removePrefix(text: string, prefix: Value): string {
  return text.startsWith(textOf(prefix)) ? text.slice(textOf(prefix).length) : text;
}

function removeSuffix(text: string, suffix: Value): string {
  return text.endsWith(textOf(suffix)) ? text.slice(0, text.length - textOf(suffix).length) : text;
}

function truncate(value: Value, [length, insideWords, end]: Value[]): Value {
  const kept = integerOf(length) - [...textOf(end)].length;
  if (kept < 0) fail('the length is shorter than the ending');
  // Jinja leaves a text alone that is only a little too long.
  if (itemsOf(value).length <= integerOf(length) + 5) return value;
  const start = [...textOf(value)].slice(0, kept).join('');
  return joinEscaping([textLike(value, isTrue(insideWords) ? start : start.replace(/ [^ ]*$/, '')), end]);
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
