import { messageOf } from '../../../../runtime/errors.ts';
import { TemplateFault } from '../template.ts';
import { evaluate } from './evaluate.ts';
import { parseTuple } from './parse-expression.ts';
import { print, printEscaped } from './python/print.ts';
import { checkNode, isEscaped, isReserved, type Place } from './supported.ts';
import {
  namesIn,
  type Body,
  type Expression,
  type FileReference,
  type Names,
  type Render,
  type Statement,
  type Target,
  type TemplateFile,
} from './syntax.ts';
import { TAGS } from './tags.ts';
import { Tokens, type Token } from './tokens.ts';

const MAX_NESTING = 50;

/** Reads one file. It throws a TemplateFault at the first thing that is wrong, or that Herald does not support. */
export class Parser extends Tokens {
  readonly place: Place = { inBlock: false, escapes: /\.(html?|xml)$/i.test(this.file), modules: new Set() };
  readonly blocks = new Map<string, Body>();
  readonly references: FileReference[] = [];
  /** The tags that are open, the outermost first. */
  readonly openTags: string[] = [];
  loopMentions = 0;
  hasParent = false;
  /** The names of the scope that is being read. */
  #names: Names = new Map();

  parse(): TemplateFile {
    try {
      const body = { statements: this.#statementsUpTo([]), names: this.#names };
      const { file: name, place, blocks, references } = this;
      return { name, escapes: place.escapes, body, blocks, references };
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
      throw new TemplateFault(this.file, undefined, 'an expression is nested too deeply');
    }
  }

  /** Reads the end of an opening tag, then statements, and then the name of one of the `ends` tags. */
  content(...ends: string[]): { statements: Statement[]; end: Token } {
    this.skip(':');
    this.expect('%}');
    return { statements: this.#statementsUpTo(ends), end: this.next() };
  }

  /** The same, for content that has a scope of its own. */
  body(...ends: string[]): Body & { end: Token } {
    return this.scoped(() => this.content(...ends));
  }

  /** Adds the names that are mentioned while `read` runs. */
  scoped<Parts>(read: () => Parts): Parts & { names: Names } {
    const outer = this.#names;
    const names: Names = new Map();
    this.#names = names;
    const parts = read();
    this.#names = outer;
    return { ...parts, names };
  }

  target(): Target {
    const targets: Target[] = [];
    do {
      if (this.skip('(')) {
        targets.push(this.target());
        this.expect(')');
      } else targets.push(this.newName());
    } while (this.skip(','));
    return targets.length === 1 && targets[0] ? targets[0] : targets;
  }

  newName(): string {
    const { line } = this.peek();
    const name = this.expectName();
    if (isReserved(name))
      this.refuse(`${name} has a meaning of its own in Jinja, so choose another name`, line);
    return name;
  }

  /** Checks an expression, and notes the names that it reads. */
  use(expression: Expression, parent?: Expression | 'for'): Expression {
    try {
      checkNode(expression, parent, this.place);
    } catch (error) {
      this.refuse(messageOf(error), expression.line);
    }
    if (expression.kind === 'name' || expression.kind === 'function') {
      this.mention(expression.name, 'template variable');
      if (expression.name === 'loop') this.loopMentions++;
    }
    for (const operand of expression.operands) this.use(operand, expression);
    return expression;
  }

  /** Notes that the tag being read sets these names. */
  assign(target: Target): void {
    if (Array.isArray(target)) return target.forEach((each) => this.assign(each));
    const isConditional = this.openTags.at(-2) === 'if';
    this.mention(target, isConditional ? 'template variable' : 'nothing');
  }

  mention(name: string, holds: 'template variable' | 'nothing'): void {
    if (!this.#names.has(name)) this.#names.set(name, holds);
  }

  #statementsUpTo(ends: string[]): Statement[] {
    const statements: Statement[] = [];
    for (let token; (token = this.next()).type !== 'end';) {
      const { type, text, line } = token;
      const kind = type === 'text' ? 'text' : text === '{{' ? 'output' : this.peek().text;
      if (text === '{%' && type !== 'text' && this.isAt(...ends)) return statements;
      // After {% extends %}, only the parent writes the page. Jinja drops some of what the other tags write, and puts
      // the rest before the page.
      const isDropped = this.hasParent && this.openTags.every((tag) => tag === 'if');
      if (isDropped && ['for', 'with', 'filter', 'include'].includes(kind))
        this.refuse(`after {% extends %}, {% ${kind} %} belongs inside a block`, line);
      const render = type === 'text' ? () => text : text === '{{' ? this.#output(line) : this.#tag(line);
      if (!isDropped || !['text', 'output', 'block'].includes(kind)) statements.push({ line, render });
    }
    return ends.length > 0 ? this.unexpected(`{% ${ends.at(-1)} %}`) : statements;
  }

  #output(line: number): Render {
    const value = this.use(parseTuple(this));
    const { escapes } = this.place;
    // A user's id may hold any character, so it must not reach a page as HTML.
    if (!escapes && !isEscaped(value) && namesIn(value).includes('user'))
      this.refuse(
        'Synapse escapes values only in files named .html, .htm or .xml: rename this one, or write user|e',
        line,
      );
    this.expect('}}');
    return (scope) => (escapes ? printEscaped : print)(evaluate(value, scope));
  }

  #tag(line: number): Render {
    const name = this.expectName();
    if (this.openTags.push(name) > MAX_NESTING) this.refuse(`tags are nested over ${MAX_NESTING} deep`);
    if (/^(end|el)/.test(name)) this.refuse(`{% ${name} %} belongs to no tag that is open`, line);
    const readTag = TAGS.get(name) ?? this.refuse(`there is no tag named ${name} that Herald supports`, line);
    const render = readTag(this, line);
    this.openTags.pop();
    this.expect('%}');
    return render;
  }
}
