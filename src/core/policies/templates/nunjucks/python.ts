import nunjucks from 'nunjucks';

// What a template written for Synapse expects of Python, beyond nunjucks' own compatibility layer.
// Part of rendering 1: where it differs from Jinja, it must go on differing.

nunjucks.installJinjaCompat();

type Compile = (this: Compiler, node: { children: unknown[] }, frame: unknown) => void;
type Compiler = Record<'compileGroup' | 'compileArray', Compile>;

// nunjucks reads the tuple ('a', 'b') as JavaScript's comma operator, silently dropping all but the last item.
const compiler = (nunjucks as unknown as { compiler: { Compiler: { prototype: Compiler } } }).compiler
  .Compiler.prototype;
const { compileGroup, compileArray } = compiler;
compiler.compileGroup = function (node, frame): void {
  (node.children.length > 1 ? compileArray : compileGroup).call(this, node, frame);
};

type Affixes = string | string[];
type StringMethod = (text: string, ...parameters: never[]) => unknown;

interface Runtime {
  memberLookup: (target: unknown, ...key: unknown[]) => unknown;
  suppressValue: (value: unknown, autoescape: boolean) => unknown;
}

const STRING_METHODS = new Map<unknown, StringMethod>(
  Object.entries({
    lower: (text: string) => text.toLowerCase(),
    upper: (text: string) => text.toUpperCase(),
    capitalize,
    title: (text: string) => text.replace(/\p{L}+/gu, capitalize),
    strip: (text: string, characters?: string) => stripEnd(stripStart(text, characters), characters),
    lstrip: stripStart,
    rstrip: stripEnd,
    startswith: (text: string, starts: Affixes) => [starts].flat().some((start) => text.startsWith(start)),
    endswith: (text: string, ends: Affixes) => [ends].flat().some((end) => text.endsWith(end)),
    removeprefix: (text: string, start: string) => (text.startsWith(start) ? text.slice(start.length) : text),
    removesuffix: (text: string, end: string) =>
      end && text.endsWith(end) ? text.slice(0, -end.length) : text,
    find: (text: string, part: string) => text.indexOf(part),
    count: (text: string, part: string) => text.split(part).length - 1,
    replace: (text: string, from: string, to: string, limit?: number) => split(text, from, limit).join(to),
    split,
    join: (text: string, items: unknown[]) => items.join(text),
    format(text: string, ...values: unknown[]): string {
      let next = 0;
      return text.replace(/\{(\w*)\}/g, (_field, name: string) => {
        // nunjucks passes keyword arguments as one last object.
        if (/\D/.test(name)) return asText((values.at(-1) as Record<string, unknown>)[name]);
        return asText(values[name ? Number(name) : next++]);
      });
    },
  }),
);

const standard = nunjucks.runtime as unknown as Runtime;

/** Stands in for nunjucks' runtime in an admin's templates only, so that other templates are unaffected. */
export const jinjaRuntime: Runtime = {
  ...standard,
  memberLookup(target, ...key) {
    const [name] = key;
    const isSlice = key.length === 3;
    if (isSlice) {
      const items = standard.memberLookup(target, ...key) as unknown[];
      return typeof target === 'string' ? items.join('') : items;
    }
    if (typeof name === 'number' && (typeof target === 'string' || Array.isArray(target))) {
      return target.at(name) as unknown;
    }
    const method = STRING_METHODS.get(name);
    if (typeof target === 'string' && method) return (...values: never[]) => method(target, ...values);
    return standard.memberLookup(target, name);
  },
  suppressValue: (value, autoescape) => standard.suppressValue(pythonConstant(value) ?? value, autoescape),
};

export function addJinjaFilters(environment: nunjucks.Environment): void {
  environment.addFilter('lower', (value: unknown) => asText(value).toLowerCase());
  environment.addFilter('upper', (value: unknown) => asText(value).toUpperCase());
  environment.addFilter('count', environment.getFilter('length'));
  environment.addFilter('format', (text: string, ...values: unknown[]) =>
    text.replace(/%[sd%]/g, (field) => (field === '%%' ? '%' : asText(values.shift()))),
  );
  environment.addFilter('tojson', (value: unknown) => {
    const json = JSON.stringify(value ?? null);
    return new nunjucks.runtime.SafeString(
      json.replace(/[<>&']/g, (character) => `\\u00${character.charCodeAt(0).toString(16)}`),
    );
  });
  const { tests } = environment as unknown as { tests: Record<string, (value: unknown) => boolean> };
  tests['true'] = (value) => value === true;
  tests['false'] = (value) => value === false;
}

function pythonConstant(value: unknown): string | undefined {
  if (typeof value === 'boolean') return value ? 'True' : 'False';
  return value === null ? 'None' : undefined;
}

function asText(value: unknown): string {
  return String(jinjaRuntime.suppressValue(value, false));
}

function capitalize(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1).toLowerCase();
}

function stripStart(text: string, characters?: string): string {
  if (characters === undefined) return text.trimStart();
  let start = 0;
  while (start < text.length && characters.includes(text.charAt(start))) start++;
  return text.slice(start);
}

function stripEnd(text: string, characters?: string): string {
  if (characters === undefined) return text.trimEnd();
  let end = text.length;
  while (end > 0 && characters.includes(text.charAt(end - 1))) end--;
  return text.slice(0, end);
}

function split(text: string, separator?: string, limit = -1): string[] {
  const parts = separator ? text.split(separator) : (text.match(/\S+/g) ?? []);
  if (limit < 0 || parts.length <= limit) return parts;
  return [...parts.slice(0, limit), parts.slice(limit).join(separator ?? ' ')];
}
