// Reads stylesheets and style attributes, keeping only what bears on whether text can be read.
import type { CssNode, ParseOptions } from 'css-tree';
import parse from 'css-tree/parser';
import { ident } from 'css-tree/utils';
import { squeeze } from '../quote.ts';
import { canonical } from './effects.ts';

const MAX_DEPTH = 10;
const MAX_SYNTAX_ERRORS = 100;
/** The parser goes through the whole sheet for each error, so one in a longer sheet counts for more. */
const LENGTH_PER_ERROR = 50_000;
const MAX_VALUE_LENGTH = 200;
const MAX_SELECTOR_LENGTH = 2000;

const VARIABLE = /var\( ?(--[^\s,()]+) ?(?:, ?([^()]*))?\)/;
const GROUPING_RULE = /^(media|supports|layer|container|scope|(-moz-)?document)$/;

/** The styles are past one of the limits that keep checking them quick. */
export class TooComplex extends Error {}

export interface Declaration {
  property: string;
  value: string;
  important: boolean;
}

/** When a rule holds: for every reader, for some (as under `@media`), or only on paper. */
export type Reach = 'always' | 'sometimes' | 'print';

export interface Rule {
  selectors: string;
  reach: Reach;
  declarations: Declaration[];
}

interface Scope {
  selectors?: string;
  reach: Reach;
  depth: number;
}

export class Styles {
  readonly rules: Rule[] = [];
  /** The addresses of sheets that are not in the document. */
  readonly imports: string[] = [];
  /** The last value that each custom property is given anywhere. */
  readonly #variables = new Map<string, string>();
  #errors = 0;

  addSheet(css: string, media = ''): void {
    const nodes = this.#parse(css.replace(/<!\[CDATA\[|\]\]>/g, ''), 'stylesheet');
    this.#addNodes(nodes, { reach: reachOf(media, 'always'), depth: 0 });
  }

  declarationsIn(attribute: string): Declaration[] {
    return this.#declarations(this.#parse(attribute, 'declarationList'));
  }

  /** The value with its `var()` filled in. Call it once all styles are read. */
  resolve(value: string): string {
    const lookUp = (_all: string, name: string, fallback = ''): string =>
      this.#variables.get(name) ?? fallback;
    let resolved = value;
    for (let depth = 0; depth < MAX_DEPTH && resolved.includes('var('); depth++) {
      resolved = resolved.replace(VARIABLE, lookUp).slice(0, MAX_VALUE_LENGTH);
    }
    return resolved;
  }

  #addNodes(nodes: CssNode[], { selectors, reach, depth }: Scope): void {
    if (depth > MAX_DEPTH) throw new TooComplex();
    const declarations = this.#declarations(nodes);
    if (selectors && declarations.length > 0) this.rules.push({ selectors, reach, declarations });
    const inner = { selectors, reach, depth: depth + 1 };
    for (const node of nodes) {
      if (node.type === 'Rule') {
        const nested = within(selectors, textOf(node.prelude));
        this.#addNodes(node.block.children.toArray(), { ...inner, selectors: nested });
      } else if (node.type === 'Atrule') {
        const [name, prelude] = [node.name.toLowerCase(), textOf(node.prelude)];
        if (name === 'import') this.imports.push(/^(?:url\(\s*)?["']?([^"')\s]*)/i.exec(prelude)?.[1] ?? '');
        if (!node.block || !GROUPING_RULE.test(name)) continue;
        const narrowed = reachOf(name === 'media' ? prelude : name, reach);
        this.#addNodes(node.block.children.toArray(), { ...inner, reach: narrowed });
      } else if (selectors) this.#addNested(node, inner);
    }
  }

  /** The parser takes a nested rule that does not start with `&` for a declaration, or for an error. */
  #addNested(node: CssNode, scope: Scope): void {
    const text = node.type === 'Declaration' ? `${node.property}:${textOf(node.value)}` : textOf(node);
    const end = text.lastIndexOf('}') + 1;
    if (end === 0 || text.startsWith('--')) return;
    this.#addNodes(this.#parse(text.slice(0, end), 'stylesheet'), scope);
    this.#addNodes(this.#parse(text.slice(end), 'declarationList'), scope);
  }

  #declarations(nodes: CssNode[]): Declaration[] {
    return nodes.flatMap((node) => {
      if (node.type !== 'Declaration') return [];
      const name = ident.decode(node.property).toLowerCase();
      const property = canonical(name);
      if (!property && !name.startsWith('--')) return [];
      const value = ident.decode(textOf(node.value).slice(0, MAX_VALUE_LENGTH)).toLowerCase();
      if (!property) this.#variables.set(name, value);
      return property ? { property, value, important: Boolean(node.important) } : [];
    });
  }

  #parse(css: string, context: 'stylesheet' | 'declarationList'): CssNode[] {
    const options: ParseOptions = {
      context,
      parseValue: false,
      parseRulePrelude: false,
      parseAtrulePrelude: false,
      onParseError: (error) => {
        // Deep nesting ends as a stack overflow, which the parser would take for one more syntax error.
        this.#errors += error.name === 'RangeError' ? Infinity : Math.ceil(css.length / LENGTH_PER_ERROR);
        if (this.#errors > MAX_SYNTAX_ERRORS) throw new TooComplex();
      },
    };
    const root = parse(css, options);
    return root.type === 'StyleSheet' || root.type === 'DeclarationList' ? root.children.toArray() : [];
  }
}

export function reachOf(media: string, outer: Reach): Reach {
  const queries = media.split(',').map((query) =>
    query
      .toLowerCase()
      .trim()
      .replace(/^only /, ''),
  );
  if (queries.some((query) => ['', 'all', 'screen'].includes(query))) return outer;
  return outer === 'print' || queries.every((query) => /^print\b/.test(query)) ? 'print' : 'sometimes';
}

function within(parent: string | undefined, selectors: string): string {
  if (parent === undefined) return selectors;
  if (parent.length + selectors.length > MAX_SELECTOR_LENGTH) throw new TooComplex();
  return selectors
    .split(/,(?![^()]*\))/)
    .map((selector) => (selector.includes('&') ? selector : `& ${selector}`))
    .join(',')
    .replaceAll('&', () => `:is(${parent})`);
}

function textOf(node: CssNode | null): string {
  return node?.type === 'Raw' ? squeeze(node.value.replace(/\/\*.*?(\*\/|$)/gs, '')) : '';
}
