import { Parser } from 'htmlparser2';
import type { PublishedDocument } from '../../core/policies/index.ts';
import { NO_FRAMING, type Page } from '../page/layout.ts';

/** What Herald adds to the output of an admin's template. */
export interface Additions {
  /** The document that the page shows, whose language it is given unless it states its own. */
  document: Pick<PublishedDocument, 'language' | 'direction'>;
  /** Open Graph tags. They replace the template's own, which might name the user. */
  card: string;
  switcher: string;
  /** Whether its forms must post their language back, since there was a choice of several. */
  postsLanguage: boolean;
}

const CARD_TAG = /^(og|twitter|article|profile):/i;
const BEFORE_BODY = /^(html|head|title|meta|link|base|style|script|noscript|template)$/;

/** A page from an admin's template, which may load styles, images and scripts from wherever it likes. */
export function adminPage(html: string, additions?: Additions): Page {
  return { html: additions ? withAdditions(html, additions) : html, contentSecurityPolicy: NO_FRAMING };
}

/** Edits the text in place, so that every other byte stays as the template wrote it. */
function withAdditions(html: string, { document, card, switcher, postsLanguage }: Additions): string {
  let result = '';
  let copied = 0;
  const put = (text: string, at: number, resumeAt = at): void => {
    result += html.slice(copied, at) + text;
    copied = resumeAt;
  };
  const [lang, dir] = [` lang="${document.language}"`, ` dir="${document.direction}"`];
  let [inHtml, inHead, inBody] = [false, false, false];
  const reachHead = (at: number): void => {
    if (!inHead) put(inHtml ? card : `<html${lang}${dir}>${card}`, at);
    inHead = true;
  };

  const parser: Parser = new Parser({
    onopentag(tag, attributes, implied): void {
      if (implied) return;
      const [start, end] = [parser.startIndex, parser.endIndex + 1];
      if (tag === 'html') {
        inHtml = true;
        return put(
          ('lang' in attributes ? '' : lang) + ('dir' in attributes ? '' : dir),
          start + '<html'.length,
        );
      }
      reachHead(tag === 'head' ? end : start);
      if (!inBody && !BEFORE_BODY.test(tag)) {
        put(switcher, tag === 'body' ? end : start);
        inBody = true;
      }
      if (
        tag === 'meta' &&
        [attributes['property'], attributes['name']].some((key = '') => CARD_TAG.test(key))
      ) {
        put('', start, end);
      }
      if (tag === 'form' && postsLanguage && attributes['method']?.toLowerCase() === 'post') {
        put(`<input type="hidden" name="lang" value="${document.language}">`, end);
      }
    },
  });
  parser.end(html);
  reachHead(html.length);
  return result + html.slice(copied);
}
