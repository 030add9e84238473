import { TemplateFault } from '../template.ts';
import { SPACE, strip } from './python/strings.ts';

export interface Token {
  /** A `symbol` is an operator, or what opens or closes a tag. */
  type: 'text' | 'symbol' | 'name' | 'string' | 'integer' | 'float' | 'end';
  text: string;
  line: number;
}

/** Any amount of white space. */
const WS = `[${SPACE}]*`;
const TAG_START = /\{([{%#])([-+]?)/g;
const RAW_START = new RegExp(`${WS}raw${WS}(?:-%\\}${WS}|%\\})`, 'y');
const RAW_END = new RegExp(`\\{%([-+]?)${WS}endraw${WS}(?:-%\\}${WS}|\\+?%\\})`, 'g');
const COMMENT_END = new RegExp(`-#\\}${WS}|#\\}`, 'g');
const TAG_END = {
  '}}': new RegExp(`-\\}\\}${WS}|\\}\\}`, 'y'),
  '%}': new RegExp(`-%\\}${WS}|\\+?%\\}`, 'y'),
};
const GAP = new RegExp(WS, 'y');
const DIGITS = String.raw`\d+(?:_\d+)*`;
const IN_TAG: [Token['type'], RegExp][] = [
  ['float', new RegExp(String.raw`(?<!\.)${DIGITS}(?:(?:\.${DIGITS})?e[+-]?${DIGITS}|\.${DIGITS})`, 'iy')],
  ['integer', /(?:[1-9](?:_?\d)*|0+)(?!\w)/y],
  ['name', /[\p{L}_][\p{L}\w]*/uy],
  ['string', /'[^'\\]*(?:\\.[^'\\]*)*'|"[^"\\]*(?:\\.[^"\\]*)*"/sy],
  ['symbol', /\/\/|\*\*|[=!<>]=|[-+*/%~[\](){}<>=.:|,]/y],
];

/** A template's tokens, with comments dropped and white space trimmed as Jinja's default settings do. */
export class Tokens {
  readonly #source: string;
  readonly #tokens: Token[] = [];
  #offset = 0;
  #line = 1;
  #position = 0;

  constructor(
    readonly file: string,
    source: string,
  ) {
    this.#source = source.replace(/\r\n?/g, '\n').replace(/\n$/, '');
    while (this.#offset < this.#source.length) this.#readTextAndTag();
  }

  peek(ahead = 0): Token {
    return this.#tokens[this.#position + ahead] ?? { type: 'end', text: '', line: this.#line };
  }

  next(): Token {
    const token = this.peek();
    this.#position++;
    return token;
  }

  /** Whether the next token is one of these names or symbols. */
  isAt(...texts: string[]): boolean {
    const { type, text } = this.peek();
    return (type === 'name' || type === 'symbol') && texts.includes(text);
  }

  /** Moves past the next token if it is one of these, and returns it. */
  skip(...texts: string[]): string | undefined {
    return this.isAt(...texts) ? this.next().text : undefined;
  }

  expect(text: string): void {
    if (!this.skip(text)) this.unexpected(text);
  }

  expectName(): string {
    return this.peek().type === 'name' ? this.next().text : this.unexpected('a name');
  }

  unexpected(wanted: string): never {
    const { type, text } = this.peek();
    return this.refuse(`expected ${wanted}, and found ${type === 'end' ? 'the end of the file' : text}`);
  }

  refuse(problem: string, line = this.peek().line): never {
    throw new TemplateFault(this.file, line, problem);
  }

  #readTextAndTag(): void {
    const start = this.#readTextUpTo(TAG_START, 2);
    if (!start) return;
    const line = this.#line;
    if (start[1] === '#') {
      const end = this.#find(COMMENT_END) ?? this.refuse('a comment is never closed with #}', line);
      this.#moveTo(end.index + end[0].length);
    } else if (start[1] === '%' && this.#take(RAW_START) !== undefined) {
      if (!this.#readTextUpTo(RAW_END, 1)) this.refuse('{% raw %} has no {% endraw %}', line);
    } else if (start[1] === '%') this.#readTag('{%', '%}');
    else this.#readTag('{{', '}}');
  }

  /** Group `sign` of the tag holds the minus that trims the text before it. */
  #readTextUpTo(tag: RegExp, sign: number): RegExpExecArray | null {
    const match = this.#find(tag);
    const text = this.#source.slice(this.#offset, match?.index);
    const trimmed = match?.[sign] === '-' ? strip(text, 'end', null) : text;
    this.#tokens.push({ type: 'text', text: trimmed, line: this.#line });
    this.#moveTo(match ? match.index + match[0].length : this.#source.length);
    return match;
  }

  #readTag(opening: string, closing: keyof typeof TAG_END): void {
    const firstLine = this.#line;
    this.#tokens.push({ type: 'symbol', text: opening, line: firstLine });
    // Inside brackets, }} closes two dicts and not the tag.
    for (let brackets = 0; ;) {
      this.#take(GAP);
      const line = this.#line;
      if (brackets === 0 && this.#take(TAG_END[closing]) !== undefined) {
        return void this.#tokens.push({ type: 'symbol', text: closing, line });
      }
      const [type, pattern] = IN_TAG.find(([, each]) => this.#find(each)) ?? [];
      if (!type || !pattern) {
        const [rest] = this.#source.slice(this.#offset, this.#offset + 20).split('\n');
        if (!rest) this.refuse(`${opening} is never closed with ${closing}`, firstLine);
        this.refuse(`cannot read ${JSON.stringify(rest)} inside ${opening} ${closing}`, firstLine);
      }
      const text = this.#take(pattern) ?? '';
      if (type === 'symbol') brackets += Number('([{'.includes(text)) - Number(')]}'.includes(text));
      this.#tokens.push({ type, text, line });
    }
  }

  #find(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.#offset;
    return pattern.exec(this.#source);
  }

  #take(pattern: RegExp): string | undefined {
    const text = this.#find(pattern)?.[0];
    if (text) this.#moveTo(this.#offset + text.length);
    return text;
  }

  #moveTo(offset: number): void {
    this.#line += this.#source.slice(this.#offset, offset).split('\n').length - 1;
    this.#offset = offset;
  }
}
