// What a word looks like when its bytes were read in the wrong code page.
import { WESTERN_ALPHABETS } from './languages.ts';

// Unicode counts these as letters, but they are used as signs.
const LETTER = String.raw`(?:(?![ªºµƒˆˇ])[\p{L}\p{M}])`;
const SIGN = String.raw`(?:(?!${LETTER})\P{ASCII})`;
const NON_LATIN = String.raw`[\p{sc=Cyrillic}\p{sc=Greek}\p{sc=Hebrew}\p{sc=Arabic}]`;
// Chinese, Japanese and Thai put no spaces around signs, so only other letters say where a sign belongs.
const SPACED = String.raw`(?:(?=${LETTER})(?:\p{sc=Latin}|${NON_LATIN}))`;
const JOINERS = String.raw`\xa0\xad\u200c-\u200f–—’،؛؟־׳״\u3000-\u303f\uff01-\uff20`;
const EVERYDAY_SIGNS = `${JOINERS}“”„«»‘…•·・€£¥¢₪₫฿§¶©®™°±×÷½¼¾¹²³ªºµ¿¡№～〜※○●◎■□◆◇★☆①-⑳`;

export const NOT_A_CHARACTER = /[\x80-\x9f\uFFFD\p{Private_Use}]/u;

const GARBLED = anyOf(
  NOT_A_CHARACTER.source,
  // Op³ata
  `(?<=${SPACED})(?![${JOINERS}“”„«»‘´…•·€§©®™°×²ªºµ])${SIGN}(?=${SIGN}*${SPACED})`,
  // cafŽ, but not the Irish hÉireann
  String.raw`(?<=\p{Ll})(?<!^[hnt])(?=\P{ASCII})\p{Lu}`,
  // cafй
  String.raw`(?<=\p{sc=Latin})(?=${LETTER})${NON_LATIN}|(?<=${NON_LATIN})(?=\p{L})\p{sc=Latin}`,
  // A letter that only ends words, inside one. Hebrew stored in visual order has many.
  String.raw`[ךםןףץςة](?=\p{L})`,
  // An accent with no letter, and the sign that other code pages replace with the euro.
  String.raw`^\p{M}|¤`,
  // UTF-8 read as Windows-1252
  String.raw`Ã[\xa1-\xbf]|Â[\xa0-\xbf]|â€`,
);

const UNUSUAL = anyOf(
  `(?![${EVERYDAY_SIGNS}])${SIGN}`,
  // A sign on the wrong side of a word, or inside it.
  `(?![${JOINERS}“„«»‘¿¡•µ])${SIGN}(?=${SPACED})|^’(?=${NON_LATIN})`,
  `(?<=${SPACED})(?![${JOINERS}“”«»‘…®™²°ªº])${SIGN}`,
  `(?<=${SPACED})[“„«»‘¿¡•µ](?=${SPACED})`,
  // MŸller, ÒTerms
  String.raw`(?:(?=\P{ASCII})\p{Lu}\p{Lu}|\p{Lu}(?=\P{ASCII})\p{Lu})(?=\p{Ll})`,
  // Mac Roman's dashes, CP850's á, and a Western apostrophe that swallowed the next letter.
  String.raw`^[ÐÑ]$|(?<![aeiouäöü])ß|(?<=[a-z])\p{sc=Han}(?=[a-z]|$)`,
);

// What Central European, Turkish, Cyrillic and other text turns into, and Western spelling does not have.
const NOT_WESTERN = [
  // Ïðàâèëà, Äà
  /([\xc0-\xff])(?!\1)[\xc0-\xff]{3}|^(?![þÞçÇ])([\xc0-\xff])(?!\2)[\xc0-\xff]+$/u,
  // »Ó°½°Ö, which is Chinese
  /([\xa1-\xff])(?!\1)[\xa1-\xff]{5}/u,
  // Pawe³ but not m³, £ukasz but not £bn, Bucureºti but not nºs
  /(?<=\p{L})(?<!^[cdkm]?m)³|[£¯]\p{L}{3}|(?<=\p{L})[¿£¥¯]|(?<!\d)[ªº](?!s$)\p{Ll}/u,
  // Nìmec, pøi, èlovek, Erdõs, Bãlan, Kamiñski, Wiœniewski, Petroviæ
  /ì\p{L}|[pt]øi|^è(?![prstvxz])\p{L}|õ(?!e)|ã(?![eios])\p{L}|ñ(?![aeiouáéíóúü])|\p{L}œ(?![itu])|œw|[aeou]æ|iæ$|æi/iu,
];

const NON_ASCII_LETTER = new RegExp(String.raw`(?=\P{ASCII})${LETTER}`, 'gu');

export function countGarbled(word: string): number {
  return word.match(GARBLED)?.length ?? 0;
}

/** Counts what is rare in real text, but does occur. */
export function countUnusual(word: string): number {
  return word.match(UNUSUAL)?.length ?? 0;
}

/** The letters that are not ASCII. */
export function lettersIn(word: string): string[] {
  return word.match(NON_ASCII_LETTER) ?? [];
}

/** Whether a word, as Windows-1252 reads it, is spelt as in no Western language. */
export function isNotWestern(word: string, icelandic: boolean): boolean {
  if (NOT_WESTERN.some((pattern) => pattern.test(word))) return true;
  // These alphabets would hide Hungarian ű, Czech ř beside í or á, and Turkish ğ, ı and ş.
  const ignored = icelandic ? ['af', 'fo'] : ['af', 'fo', 'is'];
  const alphabets = [...WESTERN_ALPHABETS].filter(([tag]) => !ignored.includes(tag));
  return word.split(/[^\p{L}]+/u).some((part) => {
    const letters = lettersIn(part);
    return !alphabets.some(([, isNative]) => letters.every(isNative));
  });
}

function anyOf(...patterns: string[]): RegExp {
  return new RegExp(patterns.join('|'), 'gu');
}
