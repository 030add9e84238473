import { print, printEscaped } from './print.ts';
import {
  asNumber,
  fail,
  isText,
  Markup,
  textLike,
  textOf,
  typeOf,
  type Keywords,
  type Value,
} from './values.ts';

/** What Python counts as white space, for a character class. JavaScript's `\s` is slightly different. */
export const SPACE = String.raw`\t-\r\x1c-\x20\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000`;
const SPACES = new RegExp(`[${SPACE}]+`);

const PERCENT_FIELD = /%(%|s|(?:0[1-9])?d)?/g;
const BRACE_FIELD = /\{\{|\}\}|\{(\w*)\}|[{}]/g;

/** Prints a value that is to go inside `container`. */
export function printInside(container: Value, value: Value): string {
  return container instanceof Markup ? printEscaped(value) : print(value);
}

/** Removes `characters`, or white space if that is None. */
export function strip(text: string, side: 'start' | 'end' | 'both', characters: Value): string {
  const unwanted = characters === null ? undefined : [...textOf(characters)];
  const isKept = (each: string): boolean => !(unwanted ? unwanted.includes(each) : SPACES.test(each));
  const all = [...text];
  if (!all.some(isKept)) return '';
  const start = side === 'end' ? 0 : all.findIndex(isKept);
  return all.slice(start, side === 'start' ? undefined : all.findLastIndex(isKept) + 1).join('');
}

export function split(text: string, separator: Value, limit: number): string[] {
  if (separator !== null) return splitAt(text, textOf(separator) || fail('the separator is empty'), limit);
  const words: string[] = [];
  let rest = strip(text, 'start', null);
  for (let gap; words.length !== limit && (gap = SPACES.exec(rest));) {
    words.push(rest.slice(0, gap.index));
    rest = rest.slice(gap.index + gap[0].length);
  }
  return rest ? [...words, rest] : words;
}

export function splitAt(text: string, separator: string, limit: number): string[] {
  const parts = separator ? text.split(separator) : ['', ...text, ''];
  if (limit < 0 || parts.length <= limit) return parts;
  return [...parts.slice(0, limit), parts.slice(limit).join(separator)];
}

export function capitalize(text: string): string {
  const [first = ''] = text;
  return titleCase(first) + text.toLowerCase().slice(first.toLowerCase().length);
}

/** JavaScript has no title case. It is upper case but for ligatures, digraphs and some Greek letters. */
function titleCase(letter: string): string {
  if (!/\p{Changes_When_Titlecased}/u.test(letter)) return letter;
  const upper = letter.toUpperCase();
  if (/[ßﬀ-ﬆ]/.test(letter)) return upper.charAt(0) + upper.slice(1).toLowerCase();
  if (upper.length > letter.length || /[Ǆ-ǌǱ-ǳ]/.test(letter)) fail(`Herald cannot capitalize ${letter}`);
  return upper;
}

export function checkPercentFields(template: string): void {
  for (const [, field] of template.matchAll(PERCENT_FIELD)) {
    if (!field) fail('of the % fields, Herald supports only %s, %d, %02d and %%');
  }
}

/** Python's `template % values`. */
export function formatPercent(template: string | Markup, values: Value[]): string | Markup {
  checkPercentFields(textOf(template));
  let used = 0;
  const text = textOf(template).replace(PERCENT_FIELD, (_all, field: string) => {
    if (field === '%') return '%';
    const value = values[used++];
    if (field === 's') return printInside(template, value);
    const number = asNumber(value) ?? fail(`%d needs a number, not ${typeOf(value)}`);
    const whole = typeof number === 'bigint' ? number : BigInt(Math.trunc(number));
    const width = Number(field.slice(0, -1));
    return whole < 0 ? `-${String(-whole).padStart(width - 1, '0')}` : String(whole).padStart(width, '0');
  });
  if (used !== values.length) fail(`the string has ${used} % fields, and is given ${values.length} values`);
  return textLike(template, text);
}

export function checkBraceFields(template: string): void {
  for (const [all] of template.matchAll(BRACE_FIELD)) {
    if (all.length === 1) fail('of the fields of format(), Herald supports only {}, {0} and {name}');
  }
}

/** Python's `template.format(...)`. */
export function formatBraces(template: Value, positional: Value[], keywords: Keywords): string | Markup {
  checkBraceFields(textOf(template));
  let next = 0;
  let numbered = false;
  const text = textOf(template).replace(BRACE_FIELD, (all, field: string | undefined) => {
    if (field === undefined) return all.charAt(0);
    if (/\D/.test(field)) {
      if (!keywords.has(field)) fail(`${all} is given no value`);
      return printInside(template, keywords.get(field));
    }
    const index = field ? Number(field) : next++;
    numbered ||= field !== '';
    if (numbered && next > 0) fail('format() cannot mix {} with {0}');
    if (index >= positional.length) fail(`${all} is given no value`);
    return printInside(template, positional[index]);
  });
  return textLike(template, text);
}

/** Python's `float`, or undefined where that would raise an error. */
export function parseNumber(value: Value): bigint | number | undefined {
  if (value === undefined) fail('an undefined value is not a number');
  if (!isText(value)) return asNumber(value);
  const text = strip(textOf(value), 'both', null).replace(/(?<=\d)_(?=\d)/g, '');
  if (/(?!\d)\p{Nd}/u.test(text)) fail('Herald reads only the digits 0 to 9 as a number');
  if (/^[+-]?\d+$/.test(text)) return /^-0+$/.test(text) ? -0 : BigInt(text);
  if (/^[+-]?(inf|infinity|nan)$/i.test(text)) return NaN;
  return /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text) ? Number(text) : undefined;
}
