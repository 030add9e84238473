// Markdown joins a paragraph's lines. That is right for prose that an editor wrapped, and wrong for clauses
// and addresses, so each line end is judged by what is on either side of it.

const ROMAN = '[ivxl]{2,7}|[IVXL]{2,7}';
const LABELS = [
  String.raw`(?<section>\d{1,3}|[A-Z])(?:\.\d{1,3})+(?:\.?\(?[a-z]\)?)?[.):]?`, // 1.1  1.1.  A.2  1.1(a)
  String.raw`(?:\d{1,3}\.?[a-z]?|\p{L}|${ROMAN})\\?\.`, // 3.  3a.  b.  iv.
  String.raw`\(?(?:\d{1,3}[a-z]?|\p{L}{1,2}|${ROMAN})\\?\)(?:\(\w{1,4}\))*`, // (a)  a)  1)  (1)(a)
  String.raw`(?:§+|Art\.?|Article|Artikel|Artículo|Clause|Section)\s?\d[\w.()]*:?`,
  '[•◦▪‣·–]',
];
const UNSPACED_LABEL = '第.{1,6}?[条條章項]|（.{1,3}）|[一二三四五六七八九十\\d]{1,3}[、．]|[①-⑳]';
const CLAUSE = new RegExp(
  String.raw`^\s*[*_]{0,3}(?:(?:${LABELS.join('|')})[*_]{0,3}(?:\s+|$)|${UNSPACED_LABEL})`,
  'u',
);
const FIELD = /^[*_]{0,3}\p{L}[\p{L}.-]*(?: [\p{L}.-]+){0,2}[*_]{0,3} ?:[*_]{0,3}\s/u; // Phone: 123
const WEB_OR_MAIL_ADDRESS = /^(?:\S+@\S+|https?:\S+|www\.\S+|<\S+>|\[\S+\]\(\S+\))$/;
const ALREADY_BROKEN = /(?: {2}|\\|<br\s*\/?>\s*)$/i;
const WIDE_CHARACTER = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}]/gu;

// Editors wrap at a column between these two.
const NARROWEST_WRAP = 60;
const WIDEST_WRAP = 130;
const LONG_WORD = 20;
const MAX_INDENT = 8;

interface Line {
  text: string;
  width: number;
  /** Set if the line starts with something like a clause number. `section` is the 4 of 4.2. */
  label: { section: string | undefined; rest: string } | undefined;
}

export function startsClause(line: string): boolean {
  return CLAUSE.test(line);
}

/** Spaces that HTML does not collapse. */
function indentation(levels: number): string {
  return '\u2003\u2003'.repeat(Math.min(levels, MAX_INDENT));
}

/** Returns a paragraph's Markdown with a hard break at each line end that the author meant. */
export function keepLines(paragraph: string, depth: number): string {
  const lines = paragraph.split('\n').map(readLine);
  const wrapAt = wrapColumn(lines);
  const labelsPerSection = new Map<string | undefined, number>();
  for (const { label } of lines) {
    if (label) labelsPerSection.set(label.section, (labelsPerSection.get(label.section) ?? 0) + 1);
  }

  function isMeant(before: Line, line: Line): boolean {
    const [nextWord = ''] = line.text.trim().slice(0, LONG_WORD).split(/\s/, 1);
    const full = before.width + 1 + nextWord.length >= 0.9 * wrapAt && before.width <= WIDEST_WRAP;
    if (!line.label) {
      // A link or code is often moved to the next line whole.
      if (/^\s*[[`]/.test(line.text) && /\s\p{Ll}+,?$/u.test(before.text)) return false;
      return !continuesSentence(line) && (!full || before.text.endsWith(':') || FIELD.test(line.text.trim()));
    }
    // Wrapping can put a reference such as "clause / 4.2 of these terms" at the start of a line.
    const { section, rest } = line.label;
    const midSentence = full && /[\p{L},]$/u.test(before.text) && !(section && /^\P{Ll}/u.test(rest));
    return !midSentence || labelsPerSection.get(section) !== 1;
  }

  return lines
    .map((line, index) => {
      const before = lines[index - 1];
      if (!before) return indentation(depth) + line.text;
      if (!isMeant(before, line)) return `\n${line.text}`;
      const lineEnd = ALREADY_BROKEN.test(before.text.slice(-20)) ? '\n' : '  \n';
      return lineEnd + indentation(depth + (line.label ? levelOf(line.text) : 0)) + line.text.trimStart();
    })
    .join('');
}

function readLine(text: string): Line {
  const match = CLAUSE.exec(text);
  return {
    text,
    width: text.replace(WIDE_CHARACTER, '..').length,
    label: match ? { section: match.groups?.['section'], rest: text.slice(match[0].length) } : undefined,
  };
}

/** A paragraph that breaks inside a sentence shows how narrowly it was wrapped. */
function wrapColumn(lines: Line[]): number {
  if (!lines.slice(1).some(continuesSentence)) return NARROWEST_WRAP;
  const widest = lines.reduce((most, { width }) => Math.max(most, width), 0);
  return Math.min(widest, NARROWEST_WRAP);
}

function continuesSentence({ text, label }: Line): boolean {
  const words = text.trim();
  return !label && /^[*_[("“]*\p{Ll}/u.test(words) && !WEB_OR_MAIL_ADDRESS.test(words.slice(0, 300));
}

function levelOf(text: string): number {
  const spaces = text.replaceAll('\t', '    ').search(/[^ ]/);
  return spaces < 2 ? 0 : Math.ceil(spaces / 4);
}
