import { HeraldError } from '../../../runtime/errors.ts';
import { unmark } from '../../../text/csv/cell.ts';
import { quoted, type CsvTable } from '../../../text/csv/read.ts';
import { isDetail, isHarmless, surveyColumns, type Surveyed } from './survey.ts';
import {
  answerIn,
  asksForAgreement,
  isWithdrawal,
  plain,
  speaksOfRefusal,
  speaksOfWithdrawal,
  withoutHint,
} from './words.ts';

const MAX_QUESTIONS = 5;
const MAX_SHOWN = 4;

/** How an admin settles what Herald asks about. A column is named by its heading, or its number from 1. */
export interface AnswerOptions {
  agreed_column?: string[];
  refused_column?: string[];
  ignore_column?: string[];
  means_yes?: string[];
  means_no?: string[];
}

/** What yes in a column means, or that it is not about consent. */
type Meaning = 'agreed' | 'refused' | 'ignore';
type Meanings = Map<number, Meaning>;
/** The admin's own words for yes (true) and no (false). */
type Words = Map<string, boolean>;
type AnswerColumn = Surveyed & { meaning: Meaning };

export interface Answers {
  /** The columns that say whether a person agreed, and those that are not read. */
  read: string[];
  ignored: string[];
  /** Whether every such column says that this row's person agreed. Throws on a word that it does not know. */
  agrees(record: string[]): boolean;
}

/** The columns that an option keeps from being read as one of Herald's own. */
export function setAside(headings: string[], options: AnswerOptions): number[] {
  const names = [...(options.ignore_column ?? []), ...(options.refused_column ?? [])];
  return names.flatMap((name) => placesNamed(name, headings));
}

/** The columns that any option names. */
export function namedPlaces(headings: string[], options: AnswerOptions): number[] {
  const agreed = (options.agreed_column ?? []).flatMap((name) => placesNamed(name, headings));
  return [...agreed, ...setAside(headings, options)];
}

/** Decides for each column whether it holds answers, and refuses the file while any is in doubt. */
export async function readAnswers(
  file: string,
  table: CsvTable<string>,
  options: AnswerOptions,
  /** Headings that are harmless in this kind of file. */
  harmless: string[],
): Promise<Answers> {
  const words = wordsOf(options);
  const actionPlace = table.places.get('action');
  const own = [...table.places.values()].filter((place) => place !== actionPlace);
  const named = namedPlaces(table.headings, options);
  const details = table.headings.flatMap((heading, place) =>
    (harmless.includes(plain(heading)) || isDetail(heading)) && !named.includes(place) ? [place] : [],
  );
  const surveyed = await surveyColumns(table, [...own, ...details]);
  const width = Math.max(table.headings.length, ...surveyed.map(({ place }) => place + 1));
  const headings = Array.from({ length: width }, (_, place) => table.headings[place] ?? '');
  const chosen = chosenMeanings(file, headings, options);
  checkOwnColumns(file, headings, own, chosen);

  const columns: AnswerColumn[] = [];
  const questions: string[] = [];
  for (const column of surveyed) {
    const beyondHeader = column.place >= table.headings.length;
    const meaning = chosen.get(column.place) ?? meaningOf(column, column.place === actionPlace, beyondHeader);
    if (meaning) columns.push({ ...column, meaning });
    else questions.push(`${file}: ${question(column, beyondHeader)}`);
  }
  if (questions.length > MAX_QUESTIONS) {
    const more = questions.length - MAX_QUESTIONS;
    questions.splice(MAX_QUESTIONS, more, `Columns in doubt besides these: ${more}.`);
  }
  if (questions.length > 0) throw new HeraldError(questions.join('\n'));

  const read = columns.filter(({ meaning }) => meaning !== 'ignore');
  const used = [...own, ...read.map(({ place }) => place)];
  const hasContent = (place: number): boolean =>
    headings[place] !== '' || columns.some((column) => column.place === place && column.samples.size > 0);
  return {
    read: read.map(({ heading, place }) => labelOf(heading, place)),
    ignored: headings.flatMap((heading, place) =>
      used.includes(place) || !hasContent(place) ? [] : [labelOf(heading, place)],
    ),
    // Every column is read, so that an unknown word is refused even after a no.
    agrees: (record) => read.map((column) => agreesInColumn(record, column, words)).every(Boolean),
  };
}

function placesNamed(name: string, headings: string[]): number[] {
  const places = [...headings.keys()].filter((place) => plain(headings[place] ?? '') === plain(name));
  return places.length === 0 && /^[1-9]\d*$/.test(name) ? [Number(name) - 1] : places;
}

function chosenMeanings(file: string, headings: string[], options: AnswerOptions): Meanings {
  const chosen = new Map<number, Meaning>();
  for (const meaning of ['agreed', 'refused', 'ignore'] as const) {
    for (const name of options[`${meaning}_column`] ?? []) {
      const places = placesNamed(name, headings).filter((place) => place < headings.length);
      if (places.length === 0) {
        throw new HeraldError(
          `${file} has no column ${quoted(name)}. Give --${meaning}-column a heading, or a number up to ${headings.length}.`,
        );
      }
      for (const place of places) {
        const other = chosen.get(place) ?? meaning;
        if (other !== meaning)
          throw new HeraldError(
            `--${other}-column and --${meaning}-column both name ${quoted(name)}. Give one.`,
          );
        chosen.set(place, meaning);
      }
    }
  }
  return chosen;
}

/** What is in brackets does not count when headings are matched, so "Date (declined)" would pass for "Date". */
function checkOwnColumns(file: string, headings: string[], own: number[], chosen: Meanings): void {
  for (const place of own) {
    const heading = headings[place] ?? '';
    if (chosen.has(place))
      throw new HeraldError(`${file}: the column ${quoted(heading)} holds no answers. Name another.`);
    if (speaksOfRefusal(heading) || speaksOfWithdrawal(heading)) {
      throw new HeraldError(
        `${file}: the heading ${quoted(heading)} speaks of people who do not agree. Rename it if the rows are agreements.`,
      );
    }
  }
}

function meaningOf(column: Surveyed, isAction: boolean, beyondHeader: boolean): Meaning | undefined {
  const { heading, samples } = column;
  if (asksForAgreement(heading)) return 'agreed';
  // Not "Consent (1 = refused)".
  if (isAction) return /^\p{L}+[?:]?$/u.test(withoutHint(heading)) ? 'agreed' : undefined;
  if (beyondHeader) return samples.size === 0 ? 'ignore' : undefined;
  return isHarmless(column) ? 'ignore' : undefined;
}

function question({ heading, place, samples, refusal }: Surveyed, beyondHeader: boolean): string {
  const name = argumentFor(heading, place);
  const ignore = `--ignore-column ${name} if it is not about consent`;
  if (speaksOfWithdrawal(heading)) {
    return (
      `Herald cannot read the column ${quoted(heading)}. Give each withdrawal a row of its own, ` +
      `with withdraw in a column headed action, or give ${ignore}.`
    );
  }
  const examples = new Map([...(refusal ? [[refusal.cell, refusal.line] as const] : []), ...samples]);
  const shown = [...examples].slice(0, MAX_SHOWN).map(([cell, line]) => `${quoted(cell)} (line ${line})`);
  const secret = /pass|secret|token|hash/i.test(heading);
  return [
    heading ? `the column ${quoted(heading)}` : `column ${place + 1}, which has no heading,`,
    'might say who did not agree.',
    ...(secret ? [] : [shown.length > 0 ? `It holds ${shown.join(', ')}.` : 'It is empty.']),
    `Give --agreed-column ${name} if yes there means agreed, --refused-column ${name} if yes means refused, or ${ignore}.`,
    ...(beyondHeader ? ['If a cell was split at a delimiter, put it in quotes.'] : []),
  ].join(' ');
}

function wordsOf({ means_yes = [], means_no = [] }: AnswerOptions): Words {
  const words = new Map(means_yes.map((word) => [plain(word), true]));
  for (const word of means_no) {
    if (words.get(plain(word)))
      throw new HeraldError(`${quoted(word)} cannot be both --means-yes and --means-no.`);
    words.set(plain(word), false);
  }
  return words;
}

/** Undefined for a word that is not known. */
function agreesIn(cell: string, { meaning, samples }: AnswerColumn, words: Words): boolean | undefined {
  const yesAgrees = meaning === 'agreed';
  const given = words.get(plain(cell));
  if (given !== undefined) return given === yesAgrees;
  // Beside Y, T is Indonesian for no.
  if (/^t$/i.test(cell) && (samples.has('Y') || samples.has('y'))) return undefined;
  switch (answerIn(cell)) {
    case 'yes':
      return yesAgrees;
    case 'no':
      return !yesAgrees;
    case 'blank':
      // "Unknown" or "pending" under "Opted out" is not a no.
      return yesAgrees ? false : /^(-?|null|\\n)$/i.test(cell) || undefined;
    case 'refuses':
      return false;
    case 'agrees':
      // "Agree" under "I object" could mean either.
      return yesAgrees || undefined;
    default:
      return undefined;
  }
}

function agreesInColumn(record: string[], column: AnswerColumn, words: Words): boolean {
  const { heading, place, samples } = column;
  const cell = unmark(record[place] ?? '');
  const agrees = agreesIn(cell, column, words);
  if (agrees !== undefined) return agrees;
  const others = [...samples.keys()]
    .filter((other) => other !== cell && !isWithdrawal(other) && agreesIn(other, column, words) === undefined)
    .slice(0, MAX_SHOWN);
  throw new HeraldError(
    `does ${quoted(cell)} in ${heading ? `the column ${quoted(heading)}` : `column ${place + 1}`} mean yes or no? ` +
      `Name it with --means-yes or --means-no${others.length > 0 ? `, and likewise ${others.map(quoted).join(', ')}` : ''}. ` +
      (speaksOfWithdrawal(cell)
        ? 'To record a withdrawal, write withdraw in a column headed action.'
        : `If the column is not about consent, give --ignore-column ${argumentFor(heading, place)}.`),
  );
}

function labelOf(heading: string, place: number): string {
  return heading.replace(/\s+/g, ' ') || `column ${place + 1}`;
}

/** A column's name in a form that is safe to paste into a shell. */
function argumentFor(heading: string, place: number): string {
  return /^\p{L}[\p{L}\d _-]{0,29}$/u.test(heading) ? `"${heading}"` : String(place + 1);
}
