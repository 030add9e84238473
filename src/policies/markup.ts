import MarkdownIt from 'markdown-it';
import sanitizeHtml from 'sanitize-html';

const markdown = new MarkdownIt({ html: true, linkify: true });
// Otherwise a Matrix id or a file name such as policy.md would become a link.
markdown.linkify.set({ fuzzyLink: false });

const KEPT_TAGS = [...sanitizeHtml.defaults.allowedTags, 'img', 'del', 'ins', 'details', 'summary'].filter(
  (tag) => tag !== 'main',
);
const REMOVED_TAGS =
  'main script style form input button select option textarea label iframe object embed svg font center'.split(
    ' ',
  );
const HTML_TAGS = new Set([...KEPT_TAGS, ...REMOVED_TAGS]);
const CELL_ATTRIBUTES = ['colspan', 'rowspan', 'scope', 'align'];

// No class, style or form: a document must not be able to imitate or hide the page's own controls.
const ALLOWED: sanitizeHtml.IOptions = {
  allowedTags: KEPT_TAGS,
  allowedAttributes: {
    '*': ['id', 'lang', 'dir', 'title'],
    a: ['href', 'name'],
    img: ['src', 'alt', 'width', 'height'],
    ol: ['start', 'type'],
    td: CELL_ATTRIBUTES,
    th: CELL_ATTRIBUTES,
  },
  allowedSchemes: ['https', 'http', 'mailto', 'tel', 'matrix'],
  allowedSchemesByTag: { img: ['https', 'data'] },
  nonTextTags: ['script', 'style', 'textarea', 'option', 'title'],
  transformTags: { td: keepAlignment, th: keepAlignment },
};

// Text such as <your user id> parses as a tag, and would otherwise vanish from a legal document.
const SEEN_AS_TAG = /^<\/?([a-z][a-z\d-]*)/i;
markdown.renderer.rules['html_inline'] = (tokens, index) => {
  const text = tokens[index]?.content ?? '';
  const name = SEEN_AS_TAG.exec(text)?.[1]?.toLowerCase();
  return name === undefined || HTML_TAGS.has(name) ? text : markdown.utils.escapeHtml(text);
};

export interface Markup {
  /** The text of the heading that the document opens with, if it does. */
  heading: string | undefined;
  /** Safe HTML for everything after that heading. */
  body: string;
}

/** Turns a document that is data, not a template, into HTML for the site's layout. */
export function renderMarkup(format: 'markdown' | 'html', source: string): Markup {
  const html = sanitizeHtml(format === 'markdown' ? markdownToHtml(source) : source, ALLOWED);
  const [opening = '', inner = ''] = /^\s*<h1\b[^>]*>(.*?)<\/h1>/s.exec(html) ?? [];
  const heading = plainText(inner);
  return heading ? { heading, body: html.slice(opening.length) } : { heading: undefined, body: html };
}

export function plainText(html: string): string {
  const escaped = sanitizeHtml(html, { allowedTags: [], allowedAttributes: {} });
  return escaped.replace(/&\w+;/g, markdown.utils.unescapeAll).replace(/\s+/g, ' ').trim();
}

/** Headings get ids, so that a table of contents such as `[Your rights](#your-rights)` works. */
function markdownToHtml(source: string): string {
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
function keepAlignment(tagName: string, attribs: sanitizeHtml.Attributes): sanitizeHtml.Tag {
  const align = /text-align:\s*(left|center|right)/.exec(attribs['style'] ?? '')?.[1];
  return { tagName, attribs: align ? { ...attribs, align } : attribs };
}
