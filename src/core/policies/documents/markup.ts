import MarkdownIt from 'markdown-it';
import sanitizeHtml, { type Attributes, type Tag } from 'sanitize-html';
import { keepClauses, type ClauseNotes } from '../../../text/markdown-clauses.ts';
import { NEWEST_RENDERING, type Rendering } from '../rendering.ts';
import { squeeze } from './quote.ts';
import { escapeFalseTags, repairWordLists } from './repair.ts';

const MARKDOWN: Record<Rendering, MarkdownIt> = { 1: commonMark(), 2: commonMark().use(keepClauses) };

const KEPT_TAGS = [...sanitizeHtml.defaults.allowedTags, 'img', 'del', 'ins', 'details', 'summary'];
const CELL_ATTRIBUTES = ['colspan', 'rowspan', 'scope', 'align'];

/** Names and titles go into notices, which must fit in one event. */
export const MAX_NAME_LENGTH = 200;
export const LINK_SCHEMES = ['https', 'http', 'mailto', 'tel', 'matrix'];
export const SHOWN_IMAGE = /^\s*(https:\/\/|data:image\/)/i;
/** Elements that are removed with all that is in them. */
export const EMPTIED_TAGS = ['script', 'style', 'textarea', 'option', 'title'];

// No class, style or form: a document must not be able to imitate or hide the page's own controls.
const ALLOWED: sanitizeHtml.IOptions = {
  allowedTags: KEPT_TAGS.filter((tag) => tag !== 'main'),
  allowedAttributes: {
    '*': ['id', 'lang', 'dir', 'title'],
    a: ['href', 'name'],
    img: ['src', 'alt', 'width', 'height'],
    ol: ['start', 'type', 'reversed'],
    li: ['value'],
    td: CELL_ATTRIBUTES,
    th: CELL_ATTRIBUTES,
  },
  allowedSchemes: LINK_SCHEMES,
  allowedSchemesByTag: { img: ['https', 'data'] },
  nonTextTags: EMPTIED_TAGS,
  transformTags: {
    td: keepAlignment,
    th: keepAlignment,
    ol: keepNumbering,
    p: promoteTitle,
    img: imageOrItsText,
    strike: 's',
    center: 'div',
  },
};

export type Format = 'markdown' | 'html';

export interface Markup {
  /** The text of the heading that the document opens with, if it does. */
  heading: string | undefined;
  /** Safe HTML for everything after that heading. */
  body: string;
}

/** Turns a document that is data, not a template, into HTML for the site's layout. */
export function renderMarkup(format: Format, source: string, rendering?: Rendering): Markup {
  return sanitise(toHtml(format, source, rendering));
}

/** The result is not yet safe to show. */
export function toHtml(format: Format, source: string, rendering: Rendering = NEWEST_RENDERING): string {
  const html = format === 'markdown' ? markdownToHtml(source, MARKDOWN[rendering]) : repairWordLists(source);
  return escapeFalseTags(html);
}

export function sanitise(unsafe: string): Markup {
  const html = sanitizeHtml(unsafe, ALLOWED);
  // Word wraps the whole text in a div.
  const [opening = '', wrappers = '', inner = ''] =
    /^\s*((?:<(?:div|article|section|header)\b[^>]*>\s*)*)<h1\b[^>]*>(.*?)<\/h1>/s.exec(html) ?? [];
  const heading = plainText(inner.replaceAll('<br />', ' '));
  return heading && heading.length <= MAX_NAME_LENGTH
    ? { heading, body: wrappers + html.slice(opening.length) }
    : { heading: undefined, body: html };
}

export function plainText(html: string): string {
  const escaped = sanitizeHtml(html, { allowedTags: [], allowedAttributes: {} });
  return squeeze(escaped.replace(/&\w+;/g, MARKDOWN[1].utils.unescapeAll));
}

/** Where the numbers that readers see are not the ones in the Markdown. */
export function clauseNotes(source: string): ClauseNotes {
  const notes: ClauseNotes = { warnings: [], skipsNumbers: false };
  MARKDOWN[2].parse(source, { notes });
  return notes;
}

function commonMark(): MarkdownIt {
  const markdown = new MarkdownIt({ html: true, linkify: true });
  // Otherwise a Matrix id or a file name such as policy.md would become a link.
  markdown.linkify.set({ fuzzyLink: false });
  return markdown;
}

/** Headings get ids, so that a table of contents such as `[Your rights](#your-rights)` works. */
function markdownToHtml(source: string, markdown: MarkdownIt): string {
  const tokens = markdown.parse(source, {});
  const uses = new Map<string, number>();
  tokens.forEach((token, index) => {
    if (token.type !== 'heading_open') return;
    const words = (tokens[index + 1]?.content ?? '').toLowerCase();
    const slug = words.replace(/[^\p{L}\p{M}\p{N} -]/gu, '').replaceAll(' ', '-');
    const earlier = uses.get(slug) ?? 0;
    uses.set(slug, earlier + 1);
    if (slug) token.attrSet('id', earlier ? `${slug}-${earlier}` : slug);
  });
  return markdown.renderer.render(tokens, markdown.options, {});
}

// Markdown aligns table columns with inline styles, which the page's security policy refuses.
function keepAlignment(tagName: string, attribs: Attributes): Tag {
  const align = /text-align:\s*(left|center|right)/.exec(attribs['style'] ?? '')?.[1];
  return { tagName, attribs: align ? { ...attribs, align } : attribs };
}

// Clause (a) must not turn into clause 1.
function keepNumbering(tagName: string, attribs: Attributes): Tag {
  const style = /list-style(?:-type)?:\s*([\w-]+)/.exec(attribs['style'] ?? '')?.[1] ?? '';
  const [, size, kind] = /^(lower|upper)-(alpha|latin|roman)$/.exec(style) ?? [];
  const letter = kind && (kind === 'roman' ? 'i' : 'a');
  const type = size === 'upper' ? letter?.toUpperCase() : letter;
  return { tagName, attribs: type ? { ...attribs, type } : attribs };
}

// Word and Google Docs save their Title style as a paragraph.
function promoteTitle(tagName: string, attribs: Attributes): Tag {
  return { tagName: /(^|\s)(MsoTitle|title)(\s|$)/.test(attribs['class'] ?? '') ? 'h1' : tagName, attribs };
}

function imageOrItsText(tagName: string, attribs: Attributes): Tag {
  if (SHOWN_IMAGE.test(attribs['src'] ?? '')) return { tagName, attribs };
  return { tagName: 'span', attribs: {}, text: attribs['alt'] ?? '' };
}
