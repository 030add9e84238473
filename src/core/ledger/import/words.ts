// The words that an import understands. No list covers every language, so whatever is not here is asked
// about. A word for yes must mean yes in every language that has it; a doubtful word is best left out.

const YES = wordSet(`
  yes y true t 1 on checked ticked ✓ ✔ ☑ ✅ 👍 wahr vrai verdadero verdadeiro vero waar prawda истина
  ja oui sí si sì sim da ano áno tak igen kyllä jah taip evet ναι да так כן نعم بله हाँ हां ใช่ có ya
  はい 是 是的 예 네
`);
const NO = wordSet(`
  no n false f 0 off nope unchecked unticked ✗ ✘ ✕ ✖ ❌ ❎ ☐ 👎 falsch faux falso onwaar fałsz ложь
  nein non não nao nee nej nei nie ne nem nu ei hayır hayir όχι οχι нет ні не לא لا نه خیر नहीं ไม่ ไม่ใช่
  không tidak いいえ 否 不 不是 아니요 아니오
`);
const AGREED = wordSet(`
  signed zustimmung zugestimmt einverstanden akzeptiert j'accepte accepté consentement acepto aceptado aceito
  accetto accettato akkoord akceptuję согласен согласна согласие 同意 同意する 同意します 동의
`);
const BLANKS = wordSet(String.raw`
  null \n (null) <null> [null] nil none nan nat undefined n/a n.a. na k.a. unknown never missing empty (empty)
  blank (blank) tbd pending ? - -- --- – — . 0 0.0
`);

const DOCUMENT =
  '((the|our|these) )?((new|updated|current) )?' +
  '(terms( of (service|use))?|conditions|privacy( policy| notice)?|policy|policies|tos|rules|code of conduct)';
const DOCUMENTS = `${DOCUMENT}( and ${DOCUMENT}){0,3}`;
const VERB = '(agreed?|agrees|accept(s|ed)?|consent(s|ed)?)';
const STATEMENT =
  `(yes )?(i )?(hereby |strongly |have )?(read (and understood )?and )?${VERB}( to| with)?( ${DOCUMENTS})?` +
  `|i have read ${DOCUMENTS} and (i )?${VERB}( to)?( them| it)?` +
  `|${DOCUMENTS} ${VERB}|consent given|ich stimme zu`;
// Whole phrases, since one unknown word, such as "not", can turn the meaning round.
const AGREEMENT = new RegExp(`^(${STATEMENT})$`);
const QUESTION = new RegExp(`^((do|did|have) you |has |user )?(${STATEMENT})$`);
const REFUSAL =
  /declin|refus|reject|disagree|\bdenied|\bopt(ed|s)?.?out|(\bnot|n't|\bnever|\bno) (yet )?(agree|accept|consent|sign)|abgelehnt|widerspr|nicht (zu|einv|akz)|rechaz|rifiut|отказ|не соглас|拒否|拒绝|不同意|同意し(ない|ません)|거부/;

export type Answer = 'yes' | 'no' | 'agrees' | 'refuses' | 'blank';

/** What a cell says, if Herald knows the word. `yes` and `no` depend on the question; the others do not. */
export function answerIn(cell: string): Answer | undefined {
  const word = plain(cell);
  if (YES.has(word)) return 'yes';
  if (NO.has(word)) return 'no';
  if (isBlank(cell)) return 'blank';
  if (speaksOfRefusal(word)) return 'refuses';
  return AGREED.has(word) || AGREEMENT.test(word) ? 'agrees' : undefined;
}

export function saysNo(cell: string): boolean {
  const answer = answerIn(cell);
  return answer === 'no' || answer === 'refuses';
}

/** Whether a heading asks for agreement and for nothing else, so that yes under it means agreed. */
export function asksForAgreement(heading: string): boolean {
  const words = withoutHint(heading)
    .replace(/[?:*]/g, '')
    .replace(/[_-]/g, ' ')
    .replaceAll('&', 'and')
    .trim();
  return AGREED.has(words) || QUESTION.test(words);
}

/** A heading without its "(yes/no)". */
export function withoutHint(heading: string): string {
  return plain(plain(heading).replace(/\(?\b(yes ?\/ ?no|y ?\/ ?n|true ?\/ ?false)\b\)?|\(required\)/, ''));
}

export function speaksOfRefusal(text: string): boolean {
  return REFUSAL.test(plain(text));
}

export function speaksOfWithdrawal(text: string): boolean {
  return /withdr|revok|revoc|widerruf/i.test(text);
}

export function isWithdrawal(cell: string): boolean {
  return /^(withdraw(n|al)?|withdrew|revoked?)$/i.test(cell);
}

/** Whether a cell is empty, or holds what databases and people write in place of nothing. */
export function isBlank(cell: string): boolean {
  return cell === '' || BLANKS.has(cell.toLowerCase());
}

/** As `isBlank`, and also the dates that programs show for a time of zero. */
export function isBlankTime(cell: string): boolean {
  return isBlank(cell) || /^(\d\d?[-/.]\d\d?[-/.])?(0000|0001|1899|1900|1969|1970)\b/.test(cell);
}

/** Text in the form in which words are compared. */
export function plain(text: string): string {
  return text
    .normalize('NFKC')
    .toLowerCase()
    .replace(/\p{Variation_Selector}|(?<=\p{L})[.!。]$/gu, '')
    .replaceAll('’', "'")
    .replace(/[\s,]+/g, ' ')
    .trim();
}

export function wordSet(words: string): Set<string> {
  return new Set(words.normalize('NFKC').trim().split(/\s+/));
}
