/** "1,200", or with a noun "1,200 accounts". */
export function count(value: number, noun?: string): string {
  const number = value.toLocaleString('en');
  return noun ? `${number} ${noun}${value === 1 ? '' : 's'}` : number;
}
