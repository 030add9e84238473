// Works out which legacy code page a file is in, by reading its words in each one that its language uses.
import iconv from 'iconv-lite';
import { countGarbled, countUnusual, isNotWestern, lettersIn } from './garbling.ts';
import { ANY_WESTERN, WESTERN_PAGE, type Writing } from './languages.ts';

// Bytes that no multi-byte character holds end a word.
const WORD = /[0-9@-~\x80-\xff]+/g;
const MAX_WORD_BYTES = 200;
/** Bounds the time taken. Repeated words count once. */
const MAX_SAMPLE_BYTES = 512 * 1024;

const GARBLED_COST = 3;
/** How much less a rare code page must cost than a usual one. A smaller lead is ambiguous. */
const RARE_LEAD = 2;
// Shares of the characters beyond ASCII. Real text has some of both, in names and abbreviations.
const MAX_GARBLED_SHARE = 0.03;
const MAX_FOREIGN_SHARE = 0.15;

interface Word {
  /** One character for each byte. */
  bytes: string;
  /** Where it first occurs in the file. */
  offset: number;
}

interface Reading {
  page: string;
  rare: boolean;
  words: string[];
  /** For each word, how unlike the language it is. */
  costs: number[];
}

/** A word of the file, as `page` reads it. */
export interface Evidence {
  page: string;
  word: string;
  line: number;
}

/** `rival` is the same word in another code page that fits about as well. */
export type Guess = Evidence & { garbled?: boolean; rival?: Evidence };

/** `bytes` must hold something beyond ASCII. With no `writing`, only Windows-1252 can fit. */
export function guessCodePage(bytes: Buffer, writing: Writing | undefined): Guess {
  const sample = sampleOf(bytes);
  const { usual, rare, isNative } = writing ?? ANY_WESTERN;
  const [first = WESTERN_PAGE, ...others] = new Set([...usual, ...rare, WESTERN_PAGE]);
  const read = (page: string): Reading => {
    const words = wordsIn(sample, page);
    const costs = words.map((word) => costOf(word, isNative, { anyName: page === WESTERN_PAGE }));
    return { page, rare: !usual.includes(page), words, costs };
  };
  const evidence = ({ page, words }: Reading, index: number): Evidence => {
    const offset = sample[index]?.offset ?? 0;
    return { page, word: words[index] ?? '', line: lineAt(bytes.toString('latin1', 0, offset), offset) };
  };

  const firstReading = read(first);
  const readings = [firstReading, ...others.map(read)];
  const best = writing ? readings.reduce((a, b) => (rankOf(b) < rankOf(a) ? b : a)) : firstReading;
  const western = wordsIn(sample, WESTERN_PAGE);
  const misread =
    isSame(best.words, western) && first === WESTERN_PAGE
      ? misreadAsWestern(best.words, writing)
      : misreadIn(best, western, isNative);
  if (misread >= 0) return { ...evidence(best, misread), garbled: true };

  const rival = readings.find((other) => !beats(best, other));
  if (!rival) return evidence(best, Math.max(firstDifference(best.words, western), 0));
  const index = firstDifference(best.words, rival.words);
  return { ...evidence(best, index), rival: evidence(rival, index) };
}

/** Whether the language reads clearly worse in the code page that a file declares than in the one guessed. */
export function contradicts(bytes: Buffer, declared: string, guessed: string, writing: Writing): boolean {
  const sample = sampleOf(bytes);
  const [asDeclared = 0, asGuessed = 0] = [declared, guessed].map((page) =>
    sum(wordsIn(sample, page).map((word) => costOf(word, writing.isNative, { anyName: true }))),
  );
  return asDeclared > 2 * asGuessed;
}

function sampleOf(bytes: Buffer): Word[] {
  const words = new Map<string, Word>();
  let size = 0;
  for (const { 0: word, index } of bytes.toString('latin1').matchAll(WORD)) {
    if (!/[\x80-\xff]/.test(word)) continue;
    // Numbered names, such as zoë1 and zoë2, would fill the sample and tell nothing new.
    const key = word.replace(/\d+/g, '0');
    if (words.has(key)) continue;
    words.set(key, { bytes: word, offset: index });
    if ((size += word.length) > MAX_SAMPLE_BYTES) break;
  }
  return [...words.values()];
}

function wordsIn(sample: Word[], page: string): string[] {
  const text = iconv.decode(Buffer.from(sample.map(({ bytes }) => bytes).join(' \n'), 'latin1'), page);
  // Windows-1258 keeps tone marks apart from their letters.
  return text.split('\n').map((word) => word.slice(0, MAX_WORD_BYTES).replace(/ $/, '').normalize());
}

/** `anyName` excuses the capitals of Álvaro and CAFÉ, which Mac Roman would read as harmless punctuation. */
function costOf(word: string, isNative: Writing['isNative'], { anyName }: { anyName: boolean }): number {
  const counted = anyName ? word.replace(/^\p{Lu}(?=[a-z])|(?<=[A-Z])[ÀÁÇÈÉÊ]/gu, '') : word;
  const foreign = lettersIn(counted).filter((letter) => !isNative(letter)).length;
  return GARBLED_COST * countGarbled(word) + countUnusual(word) + foreign;
}

function rankOf({ rare, costs }: Reading): number {
  return sum(costs) + (rare ? RARE_LEAD - 0.5 : 0);
}

/** Whether `best` is the same as `other` or clearly better, going by the words in which they differ. */
function beats(best: Reading, other: Reading): boolean {
  if (isSame(best.words, other.words)) return true;
  if (other.rare && !best.rare) return sum(best.costs) <= sum(other.costs);
  const differing = (costs: number[]): number =>
    sum(costs.filter((_cost, index) => best.words[index] !== other.words[index]));
  const [ours, theirs] = [differing(best.costs), differing(other.costs)];
  return ours < theirs && 2 * ours <= theirs;
}

/** If too many words look misread, returns the index of the first. Otherwise returns -1. */
function misreadIn({ words }: Reading, western: string[], isNative: Writing['isNative']): number {
  const characters = words.join('').replace(/\p{ASCII}/gu, '').length;
  const garbled = words.map(countGarbled);
  if (sum(garbled) > MAX_GARBLED_SHARE * characters) return garbled.findIndex(Boolean);
  // A letter that is the same in Windows-1252, as in Müller, does not depend on the guess.
  const foreign = words.map((word, index) => {
    const letters = lettersIn(word).filter((each) => !isNative(each) && !western[index]?.includes(each));
    return letters.length + (word === western[index] ? 0 : countUnusual(word));
  });
  return sum(foreign) > MAX_FOREIGN_SHARE * characters ? foreign.findIndex(Boolean) : -1;
}

/** Windows-1252 has a letter for nearly every byte, and Western text may quote any name, so each word is judged. */
function misreadAsWestern(words: string[], writing: Writing | undefined): number {
  const icelandic = words.some((word) => /[ðþ]/i.test(word) && /[áéíóúæ]/i.test(word));
  const isOwn = (word: string): boolean =>
    writing !== undefined && [...word.replace(/\p{ASCII}/gu, '')].every(writing.isNative);
  return words.findIndex(
    (word) =>
      countGarbled(word) > 0 ||
      (!isOwn(word) && isNotWestern(word, icelandic)) ||
      // In a known language this marks a footnote. Otherwise it is as likely to be the Polish ą.
      (!writing && /\p{L}¹/u.test(word)),
  );
}

export function lineAt(text: string, index: number): number {
  return text.slice(0, index).split(/\r\n?|\n/).length;
}

function firstDifference(words: string[], others: string[]): number {
  return words.findIndex((word, index) => word !== others[index]);
}

function isSame(words: string[], others: string[]): boolean {
  return firstDifference(words, others) < 0;
}

function sum(numbers: number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}
