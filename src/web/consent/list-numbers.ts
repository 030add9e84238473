const ROMAN = Object.entries({
  m: 1000,
  cm: 900,
  d: 500,
  cd: 400,
  c: 100,
  xc: 90,
  l: 50,
  xl: 40,
  x: 10,
  ix: 9,
  v: 5,
  iv: 4,
  i: 1,
});

/** Follows the tags of a page, and works out the numbers that a browser puts before list items. */
export class ListNumbers {
  /** Undefined for a list with bullets, or one that counts down. */
  readonly #lists: ({ next: number; type: string } | undefined)[] = [];
  #waiting = '';

  open(tag: string, { start = '', value = '', type = '1', reversed }: Record<string, string>): void {
    if (tag === 'ol' && reversed === undefined) this.#lists.push({ next: integerOr(start, 1), type });
    else if (tag === 'ol' || tag === 'ul') this.#lists.push(undefined);
    const list = this.#lists.at(-1);
    if (tag !== 'li' || !list) return;
    const number = integerOr(value, list.next);
    list.next = number + 1;
    this.#waiting += `${spell(number, list.type)}. `;
  }

  close(tag: string): void {
    if (tag === 'ol' || tag === 'ul') this.#lists.pop();
    if (tag === 'li') this.#waiting = '';
  }

  /** Returns the numbers that go before the next text, once. */
  take(): string {
    const numbers = this.#waiting;
    this.#waiting = '';
    return numbers;
  }
}

function integerOr(text: string, otherwise: number): number {
  const number = parseInt(text, 10);
  return Number.isNaN(number) ? otherwise : number;
}

function spell(number: number, type: string): string {
  if (!/^[ai]$/i.test(type) || number < 1 || number > 3999) return String(number);
  const letters = /a/i.test(type) ? alphabetic(number) : roman(number);
  return /[AI]/.test(type) ? letters.toUpperCase() : letters;
}

function alphabetic(number: number): string {
  if (number === 0) return '';
  return alphabetic(Math.floor((number - 1) / 26)) + String.fromCharCode(97 + ((number - 1) % 26));
}

function roman(number: number): string {
  const largest = ROMAN.find(([, value]) => value <= number);
  return largest ? largest[0] + roman(number - largest[1]) : '';
}
