// Works out which declarations apply to each element, as a browser would.
import Specificity from '@bramus/specificity';
import { compile, type Options } from 'css-select';
import { isTag, isText, type AnyNode, type Element } from 'domhandler';
import { DomUtils } from 'htmlparser2';
import { canConceal, COMPANIONS, strikes, type Style } from './effects.ts';
import { TooComplex, type Declaration, type Rule, type Styles } from './rules.ts';

const MAX_SELECTORS = 5000;
const MAX_INLINE_STYLES = 5000;
const MAX_TOTAL_LENGTH = 100 * MAX_SELECTORS;
/** How often all selectors together may read an element or an attribute. */
const MAX_STEPS = 5_000_000;

// Ranks order the declarations of one property. Of equals, the later one wins.
const ATTRIBUTE_RANK = -1;
const INLINE_RANK = 1e9;
const IMPORTANT_RANK = 2e9;

// These style something other than the element's own words.
const PSEUDO_ELEMENT = /::|:(before|after)\b/i;
const PART_OF_TEXT = /::?first-(line|letter)\b/gi;
// States that a page is not in when it opens.
const NOT_AT_FIRST = Object.fromEntries(
  ['focus', 'focus-within', 'focus-visible', 'target'].map((name) => [name, (): boolean => false]),
);

interface Matcher {
  matches: (element: Element) => boolean;
  rank: number;
  /** Its place in the document's sheets. */
  order: number;
  declarations: Declaration[];
}

export class Cascade {
  /** Selectors that may hide or strike out text, and that could not be read. */
  readonly unread: string[] = [];
  readonly #inline = new Map<string, Declaration[]>();
  /** By the class that the selector ends with, in lower case, or '' for none. */
  readonly #matchers = new Map<string, Matcher[]>();
  #selectors = 0;
  #selectorLength = 0;
  #steps = 0;

  constructor(styles: Styles, elements: Element[], quirksMode: boolean) {
    for (const { attribs } of elements) {
      const { style } = attribs;
      if (style && !this.#inline.has(style)) this.#inline.set(style, styles.declarationsIn(style));
      if (this.#inline.size > MAX_INLINE_STYLES) throw new TooComplex();
    }
    const lists = [...styles.rules.map(({ declarations }) => declarations), ...this.#inline.values()];
    const all = [...lists.flat(), ...elements.flatMap(fromAttributes)];
    for (const declaration of all) declaration.value = styles.resolve(declaration.value);

    // Word and Google Docs set a colour and a size in every rule. They matter only if one of them hides text.
    const concealing = new Set(all.filter(canConceal).map(({ property }) => property));
    const matters = ({ property }: Declaration): boolean =>
      (COMPANIONS.get(property) ?? [property]).some((name) => concealing.has(name));
    const options = { adapter: this.#adapter(), quirksMode, pseudos: NOT_AT_FIRST, relativeSelector: false };
    for (const rule of styles.rules) {
      const declarations = rule.declarations.filter((each) => matters(each) && holds(each, rule));
      if (declarations.length > 0) this.#add(rule.selectors, declarations, options);
    }
  }

  styleOf(element: Element): Style {
    const style: Style = new Map();
    const ranks = new Map<string, number>();
    const apply = (declarations: Declaration[], baseRank: number): void => {
      this.#spend(declarations.length);
      for (const { property, value, important } of declarations) {
        const rank = baseRank + (important ? IMPORTANT_RANK : 0);
        if (rank < (ranks.get(property) ?? rank)) continue;
        ranks.set(property, rank);
        style.set(property, value);
      }
    };
    apply(fromAttributes(element), ATTRIBUTE_RANK);
    const classes = new Set(['', ...(element.attribs['class'] ?? '').toLowerCase().split(/\s+/)]);
    const candidates = [...classes].flatMap((name) => this.#matchers.get(name) ?? []);
    this.#spend(candidates.length);
    const matching = candidates.filter(({ matches }) => matches(element)).sort((a, b) => a.order - b.order);
    for (const { declarations, rank } of matching) apply(declarations, rank);
    apply(this.#inline.get(element.attribs['style'] ?? '') ?? [], INLINE_RANK);
    return style;
  }

  #add(selectors: string, declarations: Declaration[], options: Options<AnyNode, Element>): void {
    this.#selectorLength += selectors.length;
    this.#selectors += selectors.split(',').length;
    if (this.#selectors > MAX_SELECTORS || this.#selectorLength > MAX_TOTAL_LENGTH) throw new TooComplex();
    try {
      for (const specificity of Specificity.calculate(selectors)) {
        const selector = specificity.selectorString().replace(PART_OF_TEXT, '');
        if (PSEUDO_ELEMENT.test(selector)) continue;
        const { a, b, c } = specificity;
        const [matches, rank] = [compile<AnyNode, Element>(selector, options), a * 1e6 + b * 1e3 + c];
        const lastClass = /(?<!\\)\.([\w-]+)$/.exec(selector)?.[1]?.toLowerCase() ?? '';
        const matchers = this.#matchers.get(lastClass) ?? [];
        matchers.push({ matches, rank, order: this.#selectors, declarations });
        this.#matchers.set(lastClass, matchers);
      }
    } catch {
      if (declarations.some(canConceal)) this.unread.push(selectors);
    }
  }

  /** Counts every read that a selector makes, since a few short selectors can take hours. */
  #adapter(): Options<AnyNode, Element>['adapter'] {
    const counted =
      <Result>(read: (node: Element, name: string) => Result) =>
      (node: AnyNode, name = ''): Result => {
        const result = read(node as Element, name);
        const length = Array.isArray(result) || typeof result === 'string' ? result.length : 0;
        this.#spend(1 + (typeof result === 'string' ? length >> 5 : length));
        return result;
      };
    return {
      isTag: (node): node is Element => {
        this.#spend(1);
        return isTag(node);
      },
      removeSubsets: DomUtils.removeSubsets,
      getAttributeValue: counted(DomUtils.getAttributeValue),
      hasAttrib: counted(DomUtils.hasAttrib),
      getName: counted(DomUtils.getName),
      getParent: counted(DomUtils.getParent),
      getChildren: counted(DomUtils.getChildren),
      prevElementSibling: counted(DomUtils.prevElementSibling),
      getSiblings: counted((node) => node.parent?.children ?? [node]),
      // :empty asks about text nodes. Only selectors that no browser has ask about elements.
      getText: counted((node: AnyNode) => (isText(node) ? node.data : '')),
    };
  }

  #spend(steps: number): void {
    if ((this.#steps += steps) > MAX_STEPS) throw new TooComplex();
  }
}

/** A rule that holds only for some readers may hide text, but must not excuse a rule that hides it from others. */
function holds(declaration: Declaration, { reach }: Rule): boolean {
  const { property, value } = declaration;
  // Leaving something off the printed page hides nothing from a reader.
  if (reach === 'print') return strikes(property, value);
  return reach === 'always' || COMPANIONS.has(property) || canConceal(declaration);
}

/** What a browser does with an element before any stylesheet. */
function fromAttributes({ name, attribs }: Element): Declaration[] {
  const hidden = 'hidden' in attribs || name === 'template' || (name === 'dialog' && !('open' in attribs));
  const values = {
    display: hidden ? 'none' : undefined,
    color: name === 'font' ? attribs['color'] : undefined,
    background: attribs['bgcolor'] ?? attribs['background'],
  };
  return Object.entries(values).flatMap(([property, value]) =>
    value ? { property, value: value.slice(0, 50).toLowerCase(), important: false } : [],
  );
}
