// Finds the words that a document's author does not see as part of its text, and that readers will:
// sanitising removes the styles that struck them out, hid them, or set them apart as a comment.
import { Element, isDirective, isTag, isText, type AnyNode, type Document } from 'domhandler';
import { DomUtils, parseDocument } from 'htmlparser2';
import { EMPTIED_TAGS } from '../markup.ts';
import { quote, squeeze } from '../quote.ts';
import { Cascade } from './cascade.ts';
import { appearanceOf, isHidden, PLAIN, type Appearance } from './effects.ts';
import { reachOf, Styles, TooComplex } from './rules.ts';

const FINDINGS = {
  struck: 'is struck out by a style, and will be shown as plain text. Remove it, or put it in <del>.',
  hidden: 'is hidden text, which will be shown. Remove it.',
  comment: 'is a comment, which will be shown as part of the text. Delete it, and save the document again.',
  change: 'is a tracked change, which will be shown. Accept or reject it, and save the document again.',
};
type Finding = keyof typeof FINDINGS;

const TOO_COMPLEX =
  'its styles are too many or too complex to check, and any text that they strike out or hide will be shown ' +
  'as plain text. Simplify them, or read the result closely.';

const unreadSheet = (address: string): string =>
  `Herald cannot see the stylesheet ${quote(address)}, and any text that it strikes out or hides ` +
  'will be shown as plain text. Put its rules in a <style> element, or remove the link.';
const unreadSelector = (selector: string): string =>
  `Herald cannot tell what the selector ${quote(selector)} strikes out or hides, and that text will be ` +
  'shown as plain text. Check it.';

/** These keep their line when styles are removed. */
const STRIKING_TAGS = ['s', 'del', 'strike'];
const INLINE_TAGS = new Set('a b i u em strong span font sub sup small s del ins'.split(' '));
/** Google Docs imports its fonts from these, which serve nothing else. */
const FONT_SHEET = /^(https?:)?\/\/(fonts\.googleapis\.com\/|themes\.googleusercontent\.com\/fonts\/)/i;

export interface HiddenText {
  /** Warnings that quote the words. */
  words: string[];
  /** Warnings about styles that could not be checked. */
  unchecked: string[];
}

type AppearanceOf = (element: Element, parent: Appearance) => Appearance;

/** What a node inherits from its ancestors. */
interface Inherited {
  appearance: Appearance;
  inStrikingTag: boolean;
  mark: Finding | undefined;
}

/** `html` must not be nested deeply. Elements named in `skipped` are never shown, whatever their style. */
export function findHiddenText(html: string, skipped: string[] = []): HiddenText {
  const document = asBrowserBuildsIt(html);
  const elements = DomUtils.findAll(() => true, document);
  const leftOut = [...EMPTIED_TAGS, ...skipped];
  const styles = new Styles();
  const outsideSheets = (): string[] =>
    [...linkedSheets(document, elements), ...styles.imports]
      .filter((url) => !FONT_SHEET.test(url))
      .map(unreadSheet);
  try {
    for (const element of elements.filter(({ name }) => name === 'style')) {
      styles.addSheet(DomUtils.textContent(element), element.attribs['media']);
    }
    const cascade = new Cascade(styles, elements, !/<!doctype/i.test(html));
    const words = wordsIn(document, leftOut, (element, parent) =>
      appearanceOf(cascade.styleOf(element), parent),
    );
    return { words, unchecked: [...outsideSheets(), ...cascade.unread.map(unreadSelector)] };
  } catch (error) {
    if (!(error instanceof TooComplex)) throw error;
    return { words: wordsIn(document, leftOut, () => PLAIN), unchecked: [TOO_COMPLEX, ...outsideSheets()] };
  }
}

function wordsIn(document: Document, leftOut: string[], appearanceAt: AppearanceOf): string[] {
  const runs: { finding: Finding; text: string }[] = [];
  // Google Docs splits a phrase into many spans, so a run lasts until there are words of another kind.
  let run: (typeof runs)[number] | undefined;

  function visit(node: AnyNode, place: Inherited): void {
    if (isText(node)) {
      const finding = findingAt(place);
      if (/[^\s\p{Cf}]/u.test(node.data) && finding !== run?.finding) {
        run = finding && { finding, text: '' };
        if (run) runs.push(run);
      }
      if (run) run.text += node.data;
    }
    if (!isTag(node) || leftOut.includes(node.name) || isCommentLabel(node)) return;
    const inside = {
      appearance: appearanceAt(node, place.appearance),
      inStrikingTag: place.inStrikingTag || STRIKING_TAGS.includes(node.name),
      mark: place.mark ?? markOf(node),
    };
    for (const child of node.children) visit(child, inside);
    if (node.name === 'br' && run) run.text += ' ';
    else if (!INLINE_TAGS.has(node.name) && node.name !== 'o:p') run = undefined;
  }

  for (const child of document.children)
    visit(child, { appearance: PLAIN, inStrikingTag: false, mark: undefined });
  const warnings = runs.map(({ finding, text }) => `${quote(withoutLabels(text))} ${FINDINGS[finding]}`);
  return [...new Set(warnings)];
}

function findingAt({ appearance, inStrikingTag, mark }: Inherited): Finding | undefined {
  if (mark) return mark;
  if (isHidden(appearance)) return 'hidden';
  return appearance.struck && !inStrikingTag ? 'struck' : undefined;
}

/** How LibreOffice, Word and Google Docs mark a reviewer's work. */
function markOf(element: Element): Finding | undefined {
  const { class: classes = '', cite = '', style = '' } = element.attribs;
  const isComment =
    /(^|\s)(annotation_style_by_filter|msocomtxt|MsoCommentText)(\s|$)/i.test(classes) ||
    /mso-element:\s*comment\b/i.test(style) ||
    startsWithCommentLink(element);
  if (isComment) return 'comment';
  const isChange =
    /(^|\s)mso(Del|Ins|MoveFrom|MoveTo)(\s|$)/i.test(classes) ||
    (['del', 'ins'].includes(element.name) && cite.startsWith('mailto:'));
  return isChange ? 'change' : undefined;
}

/** Google Docs puts each comment at the end, in a block that opens with a link back to its place. */
function startsWithCommentLink(element: Element): boolean {
  const first = element.children.find(isTag);
  if (element.name === 'div') return first?.name === 'p' && startsWithCommentLink(first);
  return element.name === 'p' && (first?.attribs['href'] ?? '').startsWith('#cmnt_ref');
}

/** A comment's author, date or number, which would crowd its words out of the warning. */
function isCommentLabel({ attribs: { title = '', class: classes = '', href = '' } }: Element): boolean {
  return (
    /^dc:(creator|date)$/.test(title) || /^msocom(anchor|off)$/i.test(classes) || href.startsWith('#cmnt_ref')
  );
}

function withoutLabels(text: string): string {
  return squeeze(text).replace(/^\[ANNOTATION: ?(?:NOTE: ')?(.*?)'?\]$/, '$1');
}

function linkedSheets(document: Document, elements: Element[]): string[] {
  const links = elements.filter(
    ({ name, attribs: { rel = '', media = '' } }) =>
      name === 'link' && /\bstylesheet\b/i.test(rel) && reachOf(media, 'always') !== 'print',
  );
  const instructions = DomUtils.filter(isDirective, document.children)
    .filter(isDirective)
    .flatMap(
      ({ name, data }) => (name === '?xml-stylesheet' && /href=["']([^"']*)/.exec(data)?.slice(1)) || [],
    );
  return [...instructions, ...links.flatMap(({ attribs }) => attribs['href'] ?? [])];
}

/** With the `html`, `body` and `tbody` that a browser supplies, since selectors name them. */
function asBrowserBuildsIt(html: string): Document {
  const document = parseDocument(html, { recognizeSelfClosing: /^\s*<\?xml/.test(html) });
  const named = (name: string): Element[] => DomUtils.getElementsByTagName(name, document);
  if (named('body').length === 0) wrapChildren(named('html')[0] ?? document, 'body');
  if (named('html').length === 0) wrapChildren(document, 'html');
  for (const table of named('table')) {
    if (table.children.some((child) => isTag(child) && child.name === 'tr')) wrapChildren(table, 'tbody');
  }
  return document;
}

function wrapChildren(parent: Document | Element, name: string): void {
  const wrapper = new Element(name, {}, parent.children);
  for (const child of wrapper.children) child.parent = wrapper;
  wrapper.parent = parent;
  parent.children = [wrapper];
}
