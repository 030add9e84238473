import { closest } from 'fastest-levenshtein';
import nunjucks from 'nunjucks';
import { HeraldError, messageOf } from '../runtime/errors.ts';
import { namesUsedBy } from './nunjucks-syntax.ts';

export type Values = Record<string, string>;

export interface TextOptions {
  placeholders: readonly string[];
  nunjucks: boolean;
  /** Whether values are escaped for HTML. */
  html: boolean;
}

// Nothing longer fits in a Matrix event.
const MAX_LENGTH = 65_536;

const PERCENT = /(%%|%\([^()%]{0,100}\)s?)/;
const IN_TAG = String.raw`(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[^"'])*?`;
const TAG = new RegExp(
  String.raw`(\{%-?\s*(?:raw|verbatim)\s*-?%\}.*?\{%-?\s*end(?:raw|verbatim)\s*-?%\}|\{#.*?#\}|\{\{${IN_TAG}\}\}|\{%${IN_TAG}%\})`,
  's',
);

const JINJA_CONSTANTS = { True: true, False: false, None: null };

// No loaders, so a template cannot include files.
const plainEnvironment = new nunjucks.Environment([], { autoescape: false });
const htmlEnvironment = new nunjucks.Environment([], { autoescape: true });
for (const [name, value] of Object.entries(JINJA_CONSTANTS)) {
  plainEnvironment.addGlobal(name, value);
  htmlEnvironment.addGlobal(name, value);
}
const escapeFilter = htmlEnvironment.getFilter('escape') as (text: string) => { toString: () => string };

type Part = string | { name: string };

/** Compiles text with Python's `%(name)s` and `%%`, and optionally nunjucks. Errors start with `key`. */
export function compileText(source: string, key: string, options: TextOptions): (values: Values) => string {
  if (source.length > MAX_LENGTH) {
    throw new HeraldError(`${key}: is longer than ${MAX_LENGTH} characters. Shorten it.`, { status: 413 });
  }
  if (options.nunjucks && /\{[{%#]/.test(source)) return compileNunjucks(source, key, options);

  const parts = splitPlaceholders(source, key, options.placeholders);
  const escape = (value: string): string => (options.html ? escapeFilter(value).toString() : value);
  return (values) =>
    parts.map((part) => (typeof part === 'string' ? part : escape(valueOf(values, part.name, key)))).join('');
}

function splitPlaceholders(source: string, key: string, placeholders: readonly string[]): Part[] {
  return source.split(PERCENT).map((piece, index) => {
    if (index % 2 === 0) return piece;
    if (piece === '%%') return '%';
    const name = piece.slice(2, piece.indexOf(')'));
    const known = placeholders.includes(name);
    if (piece.endsWith('s') && known) return { name };
    if (piece.endsWith('s')) throw unknownName(key, `placeholder ${piece}`, name, placeholders);
    if (known) throw new HeraldError(`${key}: ${piece} is incomplete. Write ${piece}s.`);
    return piece;
  });
}

function compileNunjucks(source: string, key: string, options: TextOptions): (values: Values) => string {
  const environment = options.html ? htmlEnvironment : plainEnvironment;
  // Parsed as written first, so that TAG only ever meets tags that are closed.
  explained(key, () => namesUsedBy(source, environment));
  // Placeholders become variables of the one template, so no value is ever expanded a second time.
  const translated = source
    .split(TAG)
    .flatMap((piece, index) =>
      index % 2 === 1 ? [piece] : splitPlaceholders(piece, key, options.placeholders),
    )
    .map((part) => (typeof part === 'string' ? part : `{{ ${part.name} }}`))
    .join('');

  const used = explained(key, () => namesUsedBy(translated, environment));
  const names = used.filter((name) => !Object.hasOwn(JINJA_CONSTANTS, name));
  const unknown = names.find((name) => !options.placeholders.includes(name));
  if (unknown) throw unknownName(key, `variable ${unknown}`, unknown, options.placeholders);

  const template = explained(key, () => new nunjucks.Template(translated, environment, undefined, true));
  return (values) => {
    const context = Object.fromEntries(names.map((name) => [name, valueOf(values, name, key)]));
    return explained(key, () => template.render(context));
  };
}

function explained<Result>(key: string, step: () => Result): Result {
  try {
    return step();
  } catch (error) {
    const reason = messageOf(error).replaceAll('(unknown path)', '').replace(/\s+/g, ' ').trim();
    throw new HeraldError(
      `${key}: nunjucks error: ${reason}. Correct it, or put literal braces between {% raw %} and {% endraw %}.`,
      { cause: error },
    );
  }
}

function valueOf(values: Values, name: string, key: string): string {
  const value = values[name];
  if (value === undefined) throw new HeraldError(`${key}: there is no value for ${name}.`, { status: 500 });
  return value;
}

function unknownName(key: string, what: string, name: string, known: readonly string[]): HeraldError {
  if (known.length === 0) return new HeraldError(`${key}: unknown ${what}. None can be used here.`);
  const fix = `Did you mean ${closest(name, known)}? The names are ${known.join(', ')}.`;
  return new HeraldError(`${key}: unknown ${what}. ${fix}`);
}
