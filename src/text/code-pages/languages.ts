// The letters that each language uses beyond ASCII, and the legacy code pages that it is saved in.
import iconv from 'iconv-lite';

export const WESTERN_PAGE = 'Windows-1252';

interface CodePages {
  /** Equally likely, so a tie between them is not settled. */
  usual: string[];
  /** Chosen only if they read clearly better. */
  rare: string[];
}

/** How a language is written: its code pages, and its own letters. */
export interface Writing extends CodePages {
  isNative: (letter: string) => boolean;
}

interface Family extends CodePages {
  /** By language, as the inside of a character class. Capitals are implied. */
  letters: Record<string, string>;
}

const WESTERN: Family = {
  usual: [WESTERN_PAGE],
  rare: ['ISO-8859-15', 'Mac Roman', 'CP850'],
  letters: {
    af: 'áèéêëíîïóôöúûü',
    ca: 'àçèéíïòóúü',
    da: 'åæéø',
    de: 'äöüßé',
    en: '',
    es: 'áéíñóúü',
    eu: 'ñü',
    fi: 'åäöšž',
    fo: 'áæðíóøúý',
    fr: 'àâæçèéêëîïôœùûüÿ',
    ga: 'áéíóú',
    gl: 'áéíïñóúü',
    is: 'áæðéíóöúýþ',
    it: 'àèéìíòóùú',
    lb: 'äéë',
    nb: 'àåæéêòóôø',
    nl: 'áèéëíïóöúü',
    nn: 'àåæéêòóôø',
    no: 'àåæéêòóôø',
    pt: 'àáâãçéêíóôõúü',
    sq: 'çë',
    sv: 'àåäéö',
  },
};

const SERBO_CROATIAN = 'čćđšž';

// A language with two scripts is listed with the script's code.
const FAMILIES: Family[] = [
  WESTERN,
  {
    usual: ['Windows-1250', 'ISO-8859-2'],
    rare: ['CP852', 'MacCentEuro'],
    letters: {
      bs: SERBO_CROATIAN,
      cs: 'áčďéěíňóřšťúůýž',
      hr: SERBO_CROATIAN,
      hu: 'áéíóöőúüű',
      pl: 'ąćęłńóśźż',
      sk: 'áäčďéíĺľňóôŕšťúýž',
      sl: SERBO_CROATIAN,
      'sr-Latn': SERBO_CROATIAN,
    },
  },
  { usual: ['Windows-1250', 'ISO-8859-2'], rare: ['ISO-8859-16', 'CP852'], letters: { ro: 'ăâîşșţț' } },
  { usual: ['Windows-1254'], rare: ['CP857', 'MacTurkish'], letters: { az: 'çğıİöşü', tr: 'âçğıİîöşûü' } },
  {
    usual: ['Windows-1257', 'ISO-8859-13'],
    rare: ['ISO-8859-4', 'CP775'],
    letters: { et: 'äõöšüž', lt: 'ąčėęįšūųž', lv: 'āčēģīķļņšūž' },
  },
  { usual: ['ISO-8859-3'], rare: [], letters: { eo: 'ĉĝĥĵŝŭ', mt: 'àċèġħìòùż' } },
  { usual: ['Windows-1258'], rare: ['VISCII', 'TCVN'], letters: { vi: 'àáâãèéêìíòóôõùúýăđĩũơưạ-ỹ' } },
  {
    usual: ['Windows-1251', 'KOI8-R'],
    rare: ['CP866', 'ISO-8859-5', 'MacCyrillic'],
    letters: { bg: 'а-я', ru: 'а-яё' },
  },
  {
    usual: ['Windows-1251', 'KOI8-U'],
    rare: ['CP866', 'ISO-8859-5', 'MacUkraine'],
    letters: { be: 'а-яёіў', uk: 'а-щьюяєіїґ' },
  },
  { usual: ['Windows-1251'], rare: ['ISO-8859-5'], letters: { mk: 'а-шѓѕјљњќџ', sr: 'а-шђјљњћџ' } },
  { usual: ['Windows-1253', 'ISO-8859-7'], rare: ['CP737', 'MacGreek'], letters: { el: 'ΐά-ώ' } },
  { usual: ['Windows-1255'], rare: ['CP862'], letters: { he: 'א-ת\u05b0-\u05c7', yi: 'א-ײ\u05b0-\u05c7' } },
  {
    usual: ['Windows-1256'],
    rare: ['ISO-8859-6', 'CP720'],
    letters: { ar: '\u0621-\u0652', fa: '\u0621-\u0652پچژکگ', ur: '\\p{sc=Arabic}\u064b-\u0652' },
  },
  { usual: ['Windows-874'], rare: [], letters: { th: '\u0e01-\u0e4e' } },
];

// Each national standard puts its everyday characters in one range of rows.
const EVERYDAY_ROWS: Record<string, [first: number, last: number]> = {
  'EUC-JP': [0xa1, 0xcf],
  'EUC-KR': [0xb0, 0xc8],
  GB18030: [0xb0, 0xd7],
  Big5: [0xa4, 0xc5],
};
const EAST_ASIAN: Record<string, string[]> = {
  ja: ['Shift_JIS', 'EUC-JP'],
  ko: ['EUC-KR'],
  zh: ['GB18030', 'Big5'],
};

/** For text whose language is not known, which is taken to be in any Western one. */
export const ANY_WESTERN: Writing = { ...WESTERN, isNative: among(Object.values(WESTERN.letters).join('')) };

/** A test for each Western language's letters. */
export const WESTERN_ALPHABETS = new Map(
  Object.entries(WESTERN.letters).map(([language, letters]) => [language, among(letters)]),
);

/** Undefined for a language that has no legacy code page listed here. */
export function writingOf(tag: string): Writing | undefined {
  const { language, script } = new Intl.Locale(tag).maximize();
  const usual = EAST_ASIAN[language];
  if (usual) {
    const everyday = new Set(usual.map(everydayCharacters).join(''));
    return { usual, rare: [], isNative: (letter) => everyday.has(letter) };
  }
  for (const name of [`${language}-${script}`, language]) {
    const family = FAMILIES.find(({ letters }) => name in letters);
    if (family) return { ...family, isNative: among(family.letters[name] ?? '') };
  }
  return undefined;
}

function among(letters: string): (letter: string) => boolean {
  const pattern = new RegExp(`[${letters}]`, 'iu');
  return (letter) => pattern.test(letter);
}

function everydayCharacters(page: string): string {
  const [firstRow, lastRow] = EVERYDAY_ROWS[page] ?? [0, -1];
  const bytes: number[] = [];
  for (let row = firstRow; row <= lastRow; row++) {
    // The space keeps a pair that means nothing from swallowing the next one.
    for (let cell = 0x40; cell <= 0xfe; cell++)
      if (cell >= 0xa1 || page === 'Big5') bytes.push(row, cell, 0x20);
  }
  return iconv.decode(Buffer.from(bytes), page);
}
