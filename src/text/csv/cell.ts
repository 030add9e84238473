// A spreadsheet set to another delimiter starts a new cell after one of these, quoted or not.
const INNER_FORMULA = /(?<=[;\t\n])(?=[ "]*[=+\-@'])/g;
const INNER_MARK = /(?<=[;\t\n])'(?=[ "]*[=+\-@'])/g;
const FORMULA = /^[\s=+\-@'＝＋－＠]/;
const SMALL_INTEGER = /^(0|[1-9]\d{0,8})$/;
const NUMBER_OR_DATE =
  /^([\d.,:/ %e-]*\d[\d.,:/ %e-]*|\d*[-/. ]?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/. ]?\d*|true|false)$/i;

/** Puts an apostrophe before text that a spreadsheet would run as a formula, or turn into a number or date. */
export function markAsText(text: string): string {
  const atRisk = FORMULA.test(text) || (NUMBER_OR_DATE.test(text) && !SMALL_INTEGER.test(text));
  return (atRisk ? "'" : '') + text.replace(INNER_FORMULA, "'");
}

/** Undoes `markAsText`, and the `="1.10"` that other programs write to the same end. */
export function unmark(cell: string): string {
  return /^="([^"]*)"$/.exec(cell)?.[1] ?? cell.replace(/^'/, '').replace(INNER_MARK, '');
}
