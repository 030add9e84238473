import { isIP } from 'node:net';
import { HeraldError } from '../../../runtime/errors.ts';
import { unmark } from '../../../text/csv/cell.ts';
import type { CsvTable } from '../../../text/csv/read.ts';
import { answerIn, isBlank, plain, saysNo, speaksOfRefusal, speaksOfWithdrawal, wordSet } from './words.ts';

const MAX_SAMPLES = 20;
const MAX_COLUMNS = 1000;

/** Headings of what describes a person or an account. Their cells may well be "NO" or "F". */
const DETAILS = wordSet(`
  name fullname firstname lastname givenname familyname surname displayname realname nickname username user
  userid matrixid mxid localpart login account email emailaddress mail phone phonenumber telephone mobile
  address city postcode zip country countrycode region timezone gender age ip ipaddress useragent browser
  device url avatarurl uuid row rownumber index # nr lang locale isadmin created createdat updatedat registered
  registeredat lastseen lastlogin password vorname nachname emailadresse telefon nom prénom courriel nombre
  apellido apellidos correo nome cognome naam imię nazwisko имя фамилия фио 名前 氏名 姓名 メールアドレス 이름
  passwordhash creationts admin upgradets isguest appserviceid consentservernoticesent usertype deactivated
  shadowbanned locked suspended
`);
/** Headings of free text, which is harmless until a cell says no. */
const REMARKS = wordSet(`
  note notes comment comments remark remarks description department dept team group role title jobtitle
  position company organisation organization office location site manager source channel reference ref ticket
  notiz notizen bemerkung bemerkungen kommentar abteilung remarque remarques commentaire commentaires notas
  comentario comentarios opmerking uwagi примечание комментарий 備考 备注
`);
/** An email address, user id, URL, UUID or phone number. */
const CONTACT = /^([^\s@]*@[^\s@]+[.:][^\s@]+|https?:\/\/\S+|[\da-f-]{32,64}|\+\d[\d ()-]{6,})$/i;

/** What one pass over the file found in a column. */
export interface Surveyed {
  place: number;
  /** Empty if it has none. */
  heading: string;
  /** Its first different values, each with the line that it is first on. */
  samples: Map<string, number>;
  /** Rows that were blank or repeated a value while the samples were taken, or were blank later. */
  repeats: number;
  /** A cell that reads as no. */
  refusal?: { cell: string; line: number };
  onlyContacts: boolean;
  countsUp: boolean;
}

/** Reads every column but those at `skip`. Cells past the last heading count as columns with no heading. */
export async function surveyColumns(table: CsvTable<string>, skip: number[]): Promise<Surveyed[]> {
  const columns: Surveyed[] = [];
  let previous: string[] | undefined;
  await table.map(({ line, record }) => {
    const width = Math.max(table.headings.length, record.findLastIndex((cell) => cell !== '') + 1);
    if (width > MAX_COLUMNS) throw new HeraldError(`the limit is ${MAX_COLUMNS} columns. Remove some.`);
    while (columns.length < width) {
      const place = columns.length;
      const heading = table.headings[place] ?? '';
      columns.push({ place, heading, samples: new Map(), repeats: 0, onlyContacts: true, countsUp: true });
    }
    for (const column of columns) {
      const { place } = column;
      if (skip.includes(place)) continue;
      const cell = unmark(record[place] ?? '');
      column.countsUp &&= /^\d+$/.test(cell) && (!previous || Number(cell) === Number(previous[place]) + 1);
      note(column, cell, line);
    }
    previous = record;
  });
  return columns.filter(({ place }) => !skip.includes(place));
}

function note(column: Surveyed, cell: string, line: number): void {
  const { samples } = column;
  const sampling = samples.size < MAX_SAMPLES;
  if (cell === '' || (sampling && samples.has(cell))) column.repeats++;
  if (cell === '' || samples.has(cell)) return;
  if (sampling) samples.set(cell, line);
  column.onlyContacts &&= isBlank(cell) || (cell.length < 2000 && (CONTACT.test(cell) || isIP(cell) > 0));
  if (!column.refusal && readsAsNo(cell)) column.refusal = { cell, line };
}

function readsAsNo(cell: string): boolean {
  const [opening = ''] = cell.split(',', 1);
  // A team may be called F.
  return (
    (saysNo(opening) && !/^[a-z\d]$/i.test(opening)) || speaksOfRefusal(cell) || speaksOfWithdrawal(cell)
  );
}

/** Whether a heading is one of those that are known to describe a person or an account. */
export function isDetail(heading: string): boolean {
  return DETAILS.has(lettersOf(heading));
}

/** Whether there is good reason to think that a column holds no answers. In doubt, it is not harmless. */
export function isHarmless(column: Surveyed): boolean {
  const { place, heading, samples, repeats, refusal, onlyContacts, countsUp } = column;
  if (refusal || speaksOfRefusal(heading) || speaksOfWithdrawal(heading)) return false;
  const values = [...samples.keys()];
  const answers = values.map(answerIn);
  if (REMARKS.has(lettersOf(heading))) return !(answers.includes('yes') && answers.includes('no'));
  // A box that nobody ticked leaves an empty column under its heading.
  if (samples.size === 0) return heading === '';
  if (place === 0 && countsUp && (samples.size > 2 || /^no\.$/i.test(heading))) return true;
  if (onlyContacts && !values.every(isBlank)) return true;
  // Answers repeat, and names do not. Dates may be those of refusals.
  return (
    samples.size === MAX_SAMPLES && repeats <= 1 && !values.some((value) => /^\d+[-/.]\d|^\d{9}/.test(value))
  );
}

function lettersOf(heading: string): string {
  return plain(heading).replace(/^your |[^\p{L}#]/gu, '');
}
