import { diffArrays } from 'diff';
import { Parser } from 'htmlparser2';
import { ListNumbers } from './list-numbers.ts';

export interface Piece {
  change: 'kept' | 'removed' | 'added';
  text: string;
}

/** Neighbouring paragraphs that changed, and the heading that they are under. */
export interface Passage {
  heading: string | undefined;
  pieces: Piece[];
}

interface Paragraph {
  text: string;
  isHeading: boolean;
}

// Comparing blocks every other request, and nobody reads a difference longer than this.
const MAX_MS = 250;
const MAX_HTML_LENGTH = 1_000_000;
const MAX_SHOWN_LENGTH = 100_000;

const INLINE =
  /^(a|abbr|b|bd[io]|cite|code|del|dfn|em|i|img|ins|kbd|mark|q|s|small|span|strong|su[bp]|t[dh]|time|u)$/;
// The library's own word splitting cuts Arabic and Cyrillic words into letters.
const UNSPACED = '\\p{sc=Han}\\p{sc=Hiragana}\\p{sc=Katakana}\\p{sc=Thai}';
const WORD = new RegExp(
  `(?:[${UNSPACED}]\\p{M}*|(?:(?![${UNSPACED}])[\\p{L}\\p{M}\\p{N}])+|\\S) ?|\\n`,
  'gu',
);

/** How the words of two documents differ, or undefined if that is too much to work out or to show. */
export function differenceOf(beforeHtml: string, afterHtml: string): Passage[] | undefined {
  if (Math.max(beforeHtml.length, afterHtml.length) > MAX_HTML_LENGTH) return undefined;
  const [before, after] = [paragraphsOf(beforeHtml), paragraphsOf(afterHtml)];
  const until = performance.now() + MAX_MS;
  const runs = diffArrays(before, after, { comparator: (a, b) => a.text === b.text, timeout: MAX_MS });
  if (!runs) return undefined;
  const changed = runs.filter(({ added, removed }) => added || removed).flatMap(({ value }) => value);
  if (textOf(changed).length > MAX_SHOWN_LENGTH) return undefined;

  const passages: Passage[] = [];
  let heading: string | undefined;
  runs.forEach((run, index) => {
    // The library lists what was removed before what replaced it.
    const [previous, next] = [runs[index - 1], runs[index + 1]];
    if (run.added || (run.removed && !next?.added)) {
      const removed = run.removed ? run.value : previous?.removed ? previous.value : [];
      const pieces = compareWords(textOf(removed), textOf(run.added ? run.value : []), until);
      passages.push({ heading: run.value[0]?.isHeading ? undefined : heading, pieces });
    }
    if (!run.removed) heading = run.value.findLast(({ isHeading }) => isHeading)?.text ?? heading;
  });
  return passages;
}

function compareWords(before: string, after: string, until: number): Piece[] {
  const timeout = until - performance.now();
  const comparator = (a: string, b: string): boolean => a === b || a.trimEnd() === b.trimEnd();
  const runs =
    timeout > 0 && diffArrays(before.match(WORD) ?? [], after.match(WORD) ?? [], { comparator, timeout });
  const pieces: Piece[] = (runs || []).map(({ added, removed, value }) => ({
    change: added ? 'added' : removed ? 'removed' : 'kept',
    text: value.join(''),
  }));
  const kept = pieces.reduce((sum, { change, text }) => sum + (change === 'kept' ? text.length : 0), 0);
  if (kept > 0.4 * Math.min(before.length, after.length)) return pieces;
  // A rewritten passage reads better whole than as scraps around the few words that both have.
  const whole: Piece[] = [
    { change: 'removed', text: before },
    { change: 'kept', text: before && after && '\n' },
    { change: 'added', text: after },
  ];
  return whole.filter(({ text }) => text !== '');
}

function textOf(paragraphs: Paragraph[]): string {
  return paragraphs.map(({ text }) => text).join('\n');
}

/** Where a link leads, and what number a clause has, are part of what a policy says, so both are spelt out. */
function paragraphsOf(html: string): Paragraph[] {
  const paragraphs: Paragraph[] = [];
  let text = '';
  let target = '';
  const numbers = new ListNumbers();
  const end = (tag: string): void => {
    if (INLINE.test(tag)) return;
    const words = text.replace(/\s+/g, ' ').trim();
    if (words) paragraphs.push({ text: numbers.take() + words, isHeading: /^h\d$/.test(tag) });
    text = '';
  };
  new Parser({
    onopentag(tag, attributes): void {
      const { href = '', alt = '' } = attributes;
      end(tag.replace(/^h\d$/, 'p'));
      numbers.open(tag, attributes);
      if (tag === 'a') target = href.startsWith('#') ? '' : href.replace(/^mailto:/, '');
      if (tag === 'img') text += alt;
      if (/^t[dh]$/.test(tag) && text.trim()) text += ' · ';
    },
    ontext: (words) => void (text += words),
    onclosetag(tag): void {
      if (tag === 'a' && !text.endsWith(target)) text += ` (${target})`;
      end(tag);
      numbers.close(tag);
    },
  }).end(html);
  end('p');
  return paragraphs;
}
