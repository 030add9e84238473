import {
  asSequence,
  Dict,
  fail,
  isText,
  Markup,
  order,
  textOf,
  Tuple,
  typeOf,
  type Value,
} from './values.ts';

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;' };
const SHORT_ESCAPES: Record<string, string> = { '\\': '\\\\', '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Python's `str`. */
export function print(value: Value): string {
  return value === undefined ? '' : isText(value) ? textOf(value) : represent(value);
}

export function printEscaped(value: Value): string {
  if (value instanceof Markup) return value.text;
  return print(value).replace(/[&<>"']/g, (mark) => ENTITIES[mark] ?? `&#${mark.charCodeAt(0)};`);
}

/** Joins values as HTML if any of them is HTML, and as plain text if none is. */
export function joinEscaping(items: Value[], separator: Value = ''): string | Markup {
  return separator instanceof Markup || items.some((item) => item instanceof Markup)
    ? new Markup(items.map(printEscaped).join(printEscaped(separator)))
    : items.map(print).join(print(separator));
}

/** Python's `json.dumps` with sorted keys, made safe inside `<script>`. */
export function printJson(value: Value): string {
  if (value === null || typeof value === 'boolean') return String(value);
  const escapeUnit = (unit: string): string => `\\u${hex(unit.charCodeAt(0), 4)}`;
  if (isText(value)) return JSON.stringify(textOf(value)).replace(/[^ -~]|[<>&']/g, escapeUnit);
  if (value instanceof Dict) {
    const entries = value.entries.toSorted(([a], [b]) => order(a, b));
    const keyOf = (key: Value): string => printJson(isText(key) ? key : printJson(key));
    if (entries.some(([key]) => key instanceof Tuple)) fail('a tuple cannot be a key in JSON');
    return `{${entries.map(([key, each]) => `${keyOf(key)}: ${printJson(each)}`).join(', ')}}`;
  }
  const items = asSequence(value);
  if (items) return `[${items.map(printJson).join(', ')}]`;
  return value === undefined ? fail('an undefined value cannot be written as JSON') : represent(value);
}

/** Python's `repr`. */
function represent(value: Value): string {
  if (value === undefined) return 'Undefined';
  if (value === null) return 'None';
  if (typeof value === 'boolean') return value ? 'True' : 'False';
  if (typeof value === 'bigint') return String(value);
  if (typeof value === 'number') return representFloat(value);
  if (typeof value === 'string') return quote(value);
  if (value instanceof Markup) return `Markup(${quote(value.text)})`;
  if (value instanceof Dict)
    return `{${value.entries.map((entry) => entry.map(represent).join(': ')).join(', ')}}`;
  if (Array.isArray(value)) return `[${value.map(represent).join(', ')}]`;
  if (value instanceof Tuple)
    return `(${value.items.map(represent).join(', ')}${value.items.length === 1 ? ',' : ''})`;
  return fail(`${typeOf(value)} cannot be printed`);
}

function representFloat(value: number): string {
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e16))
    return value.toExponential().replace(/e([+-])(\d)$/, 'e$10$2');
  return (Object.is(value, -0) ? '-0' : String(value)) + (Number.isInteger(value) ? '.0' : '');
}

function quote(text: string): string {
  const mark = text.includes("'") && !text.includes('"') ? '"' : "'";
  const escaped = text.replace(/\\|(?! )[\p{C}\p{Z}]/gu, (character) => {
    const code = character.codePointAt(0) ?? 0;
    const byCode =
      code < 0x100 ? `x${hex(code, 2)}` : code < 0x10000 ? `u${hex(code, 4)}` : `U${hex(code, 8)}`;
    return SHORT_ESCAPES[character] ?? `\\${byCode}`;
  });
  return mark + escaped.replaceAll(mark, `\\${mark}`) + mark;
}

function hex(code: number, digits: number): string {
  return code.toString(16).padStart(digits, '0');
}
