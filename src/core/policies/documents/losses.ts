import { Parser } from 'htmlparser2';
import { HeraldError } from '../../../runtime/errors.ts';
import { EMPTIED_TAGS, LINK_SCHEMES, SHOWN_IMAGE } from './markup.ts';
import { quote, squeeze } from './quote.ts';
import { BARE_ATTRIBUTES } from './repair.ts';

const MAX_NESTING = 50;
const EMBEDDED = new Set('script form input iframe object embed svg math video audio canvas'.split(' '));
const WORKING_LINK = new RegExp(`^\\s*(#|/|(${LINK_SCHEMES.join('|')}):)`, 'i');
// What LibreOffice writes into every XHTML file.
const CONVERTER_COMMENT = /^(This file was converted to xhtml by |Next '(div|span)' )/;
const NO_TITLE = '- no title specified';

/** What sanitising this HTML drops or changes. Refuses deep nesting, which makes parsing slow. */
export function htmlLosses(html: string, name: string): string[] {
  const losses = new Set<string>();
  const open: string[] = [];
  const dropped = (text: string, why: string): void => {
    if (/[\p{L}\p{N}]/u.test(text)) losses.add(`${quote(text)} is not shown, because ${why}.`);
  };
  const tooDeep = `${name} is nested more than ${MAX_NESTING} levels deep. Simplify it, or close its tags.`;
  let unfinishedFrom: number | undefined;
  let title = '';
  let shown = '';

  const parser: Parser = new Parser({
    onopentagname: () => void (unfinishedFrom = parser.startIndex),
    onattribute(attribute, value, quoteMark) {
      if (quoteMark === undefined && !BARE_ATTRIBUTES.has(attribute))
        dropped(attribute, 'it is inside a tag');
      if (value.includes('</')) dropped(value, 'it is inside a tag that lacks a closing quote');
    },
    onopentag(tag, attributes) {
      unfinishedFrom = undefined;
      if (open.push(tag) > MAX_NESTING) throw new HeraldError(tooDeep);
      const loss = lossOf(tag, attributes);
      if (loss) losses.add(loss);
    },
    onclosetag: () => void open.pop(),
    ontext(text) {
      const inside = open.find((tag) => EMPTIED_TAGS.includes(tag));
      if (!inside) shown += text;
      else if (inside === 'title') title += text;
      else if (inside !== 'style') dropped(text, `it is inside <${inside}>`);
      else if (/counters?\(|content:\s*["'][\p{L}\p{N}]/u.test(text)) {
        losses.add('its styles add numbers or words, and styles are removed. Check the numbering.');
      }
    },
    oncomment(text) {
      if (CONVERTER_COMMENT.test(text)) return;
      // Word keeps its settings in conditional comments, but also the words of text boxes.
      if (!/^\s*(\[(if|endif)|(Start|End)Fragment)/.test(text))
        return dropped(text, 'it is inside a comment');
      for (const box of text.split('<v:textbox').slice(1)) {
        dropped(withoutTags(`<${box.split('</v:textbox')[0]}`), 'it is in a text box');
      }
    },
    onprocessinginstruction(_name, text) {
      if (!/^(!doctype|\?xml|!\[(if|endif))/i.test(text)) dropped(text, 'it is inside a tag');
    },
  });
  parser.end(html);
  if (unfinishedFrom !== undefined) dropped(html.slice(unfinishedFrom), 'its tag never ends');
  if (title !== NO_TITLE && !squeeze(shown).includes(squeeze(title)))
    dropped(title, 'it is only in <title>. Make it a heading');
  return [...losses];
}

function lossOf(tag: string, attributes: Record<string, string>): string | undefined {
  const { src = '', href } = attributes;
  if (EMBEDDED.has(tag)) return `<${tag}> is removed.`;
  if (tag === 'img' && !SHOWN_IMAGE.test(src)) {
    return `the image ${quote(src)} is not shown. Give it an https: or data: address.`;
  }
  if (tag === 'a' && href && !WORKING_LINK.test(href)) {
    return `the link to ${quote(href)} will not work. Give it an https: address.`;
  }
  return undefined;
}

/** Markdown itself drops a table's surplus cells, and lines that look like the definition of a link. */
export function markdownLosses(source: string, html: string): string[] {
  const left = new Map<string, number>();
  for (const word of wordsOf(html)) left.set(word, (left.get(word) ?? 0) + 1);
  const lost = wordsOf(withoutLinkSyntax(source)).filter((word) => {
    const count = left.get(word) ?? 0;
    left.set(word, count - 1);
    return count <= 0;
  });
  const fix = 'Look for a table row with too many cells, or a line like "[1]: ...".';
  return lost.length > 0 ? [`${quote(lost.join(' '))} is not shown. ${fix}`] : [];
}

// Labels, addresses and list numbers are not meant to come out as they were typed.
function withoutLinkSyntax(source: string): string {
  return source
    .replace(/^ {0,3}\[[^[\]\n]+\]: *<?([a-z]+:|[#/])\S*/gim, '')
    .replace(/\](\[[^[\]\n]*\]|\([^\s()]*)/g, '] ')
    .replace(/^[ \t>*+-]*\d+[.)]/gm, '');
}

function wordsOf(text: string): string[] {
  return text.replace(/&#?\w+;/g, ' ').match(/[\p{L}\p{N}]+/gu) ?? [];
}

function withoutTags(html: string): string {
  return html.replace(/<[^<>]*>|&nbsp;/g, ' ');
}
