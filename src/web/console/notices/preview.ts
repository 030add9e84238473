import sanitizeHtml from 'sanitize-html';
import { exampleOf, type Message } from '../../../core/notices/index.ts';
import { nativeName } from '../../../text/language-tag.ts';
import { LINK_SCHEMES } from '../../../core/policies/index.ts';
import type { NoticeParts } from './parts.ts';

// The tags that the Matrix specification suggests clients keep. They load no picture from the web.
const AS_A_CLIENT: sanitizeHtml.IOptions = {
  allowedTags: `del h1 h2 h3 h4 h5 h6 blockquote p a ul ol sup sub li b i u strong em s code hr br div
    table thead tbody tr th td caption pre span details summary`.split(/\s+/),
  allowedAttributes: { a: ['href', 'target', 'rel'], ol: ['start'] },
  allowedSchemes: LINK_SCHEMES,
  transformTags: {
    // Leaving the page would lose the draft.
    a(tagName, { href = '' }): sanitizeHtml.Tag {
      return {
        tagName,
        attribs: /^[a-z]+:/i.test(href) ? { href, target: '_blank', rel: 'noreferrer' } : {},
      };
    },
    img: (_tagName, { alt = '' }) => ({ tagName: 'span', attribs: {}, text: alt }),
  },
};

// Whoever sent the notice may have pasted somebody's consent link into it.
const LINK_SECRET = /\bh=[0-9a-f]{64}/gi;

export interface Preview {
  sender: string;
  /** The usual text first, with no language. Each has safe `html`, or else `text`. */
  versions: { language?: string; name?: string; html?: string; text?: string }[];
}

/** A message roughly as a client would show it to an invented user. */
export function previewOf(parts: NoticeParts, message: Message): Preview {
  const { content, translations } = exampleOf(parts, message);
  const translated = Object.entries(translations).map(([language, each]) => ({
    language,
    name: nativeName(language),
    ...displayOf(each),
  }));
  const sender = parts.config.server_notices.system_mxid_display_name;
  return { sender, versions: [displayOf(content), ...translated] };
}

function displayOf(content: Record<string, unknown>): { html: string } | { text: string } {
  const { format, formatted_body, body } = content;
  const withoutSecrets = (text: string): string => text.replace(LINK_SECRET, 'h=...');
  return format === 'org.matrix.custom.html' && typeof formatted_body === 'string'
    ? { html: withoutSecrets(sanitizeHtml(formatted_body, AS_A_CLIENT)) }
    : { text: withoutSecrets(typeof body === 'string' ? body : JSON.stringify(content, null, 2)) };
}
