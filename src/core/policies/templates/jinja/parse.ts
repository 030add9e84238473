import { messageOf } from '../../../../runtime/errors.ts';
import { TemplateFault } from '../template.ts';
import { parseExpression, parseFilter, parseOr, parseTuple } from './parse-expression.ts';
import { checkAssignable, checkNode, checkOutput, type Place } from './supported.ts';
import {
  FILTERED_TEXT,
  namesIn,
  type Body,
  type Expression,
  type FileStatement,
  type Names,
  type Statement,
  type Target,
  type TemplateFile,
} from './syntax.ts';
import { Tokens } from './tokens.ts';

const MAX_NESTING = 50;

/** Throws a TemplateFault at the first thing that is wrong, or that Herald does not support. */
export function parseFile(name: string, source: string): TemplateFile {
  try {
    return new FileParser(name, source).parse();
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new TemplateFault(name, undefined, 'an expression is nested too deeply');
  }
}

class FileParser extends Tokens {
  readonly #place: Place = { inBlock: false, escapes: /\.(html?|xml)$/i.test(this.file), modules: new Set() };
  readonly #blocks = new Map<string, Body>();
  readonly #references: FileStatement[] = [];
  /** The tags that are open, the outermost first. */
  readonly #open: string[] = [];
  /** The names of the scope that is being read. */
  #names: Names = new Map();
  #loopMentions = 0;
  #extends = false;

  parse(): TemplateFile {
    const body = { statements: this.#statementsUpTo([]), names: this.#names };
    const { escapes } = this.#place;
    return { name: this.file, escapes, body, blocks: this.#blocks, references: this.#references };
  }

  /** Stops at the name of one of the `ends` tags. */
  #statementsUpTo(ends: string[]): Statement[] {
    const statements: Statement[] = [];
    for (let token; (token = this.next()).type !== 'end';) {
      const { type, text, line } = token;
      if (type === 'text') statements.push({ kind: 'text', line, text });
      else if (text === '{{') {
        const value = this.#use(parseTuple(this));
        this.#check(line, () => checkOutput(value, this.#place));
        statements.push({ kind: 'output', line, value });
        this.expect('}}');
      } else if (this.isAt(...ends)) return statements;
      else {
        const tag = this.expectName();
        if (this.#open.push(tag) > MAX_NESTING) this.refuse(`tags are nested over ${MAX_NESTING} deep`);
        const statement = this.#statement(tag, line);
        if ('file' in statement) this.#references.push(statement);
        statements.push(statement);
        this.#open.pop();
        this.expect('%}');
      }
    }
    return ends.length > 0 ? this.unexpected(`{% ${ends.at(-1)} %}`) : statements;
  }

  #statement(tag: string, line: number): Statement {
    // Jinja drops some of what these write, and puts the rest before the page.
    const atTop = this.#open.slice(0, -1).every((each) => each === 'if');
    if (this.#extends && atTop && ['for', 'with', 'filter', 'include'].includes(tag)) {
      this.refuse(`after {% extends %}, {% ${tag} %} belongs inside a block`, line);
    }
    switch (tag) {
      case 'if':
        return this.#if(line);
      case 'for':
        return this.#for(line);
      case 'set':
        return this.#set(line);
      case 'with':
        return this.#with(line);
      case 'filter':
        return this.#filter(line);
      case 'macro':
        return this.#macro(line);
      case 'block':
        return this.#block(line);
      case 'extends':
        if (this.#extends || this.#open.length > 1)
          this.refuse('Herald supports one {% extends %}, outside any other tag', line);
        this.#extends = true;
        return { kind: 'extends', line, file: this.#fileName() };
      case 'include':
        return this.#include(line);
      case 'import':
      case 'from':
        return this.#import(tag, line);
      default:
        if (/^(end|el)/.test(tag)) this.refuse(`{% ${tag} %} belongs to no tag that is open`, line);
        return this.refuse(`there is no tag named ${tag} that Herald supports`, line);
    }
  }

  #if(line: number): Statement {
    const test = this.#use(parseTuple(this, parseOr));
    const then = this.#inner('elif', 'else', 'endif');
    const end = this.next();
    const otherwise =
      end.text === 'elif' ? [this.#if(end.line)] : end.text === 'else' ? this.#inner('endif') : [];
    if (end.text === 'else') this.next();
    return { kind: 'if', line, test, then, otherwise };
  }

  #for(line: number): Statement {
    const target = this.#target();
    this.expect('in');
    const items = this.#use(parseTuple(this, parseOr), 'for');
    const readTest = (): { test: Expression } => ({ test: this.#use(parseExpression(this)) });
    const filter = this.skip('if') ? this.#scoped(readTest) : undefined;
    if (this.isAt('recursive')) this.refuse('Herald does not support recursive loops');
    const mentions = this.#loopMentions;
    const body = this.#scoped(() => ({ statements: this.#inner('else', 'endfor') }));
    const usesLoop = this.#loopMentions > mentions;
    const otherwise =
      this.next().text === 'else' ? this.#body('endfor') : { statements: [], names: new Map() };
    return { kind: 'for', line, target, items, filter, body, usesLoop, otherwise };
  }

  #set(line: number): Statement {
    const target = this.#target();
    if (typeof target === 'string' && this.skip('.')) {
      const name = this.expectName();
      this.expect('=');
      const value = this.#use(parseTuple(this));
      this.#mention(target, 'template variable');
      return { kind: 'set attribute', line, namespace: target, name, value };
    }
    const statement: Statement = this.skip('=')
      ? { kind: 'set', line, target, value: this.#use(parseTuple(this)) }
      : { kind: 'set block', line, target, body: this.#body('endset') };
    this.#assign(target);
    return statement;
  }

  #with(line: number): Statement {
    const bindings: [Target, Expression][] = [];
    while (!this.isAt('%}')) {
      if (bindings.length > 0) this.expect(',');
      const target = this.#target();
      this.expect('=');
      bindings.push([target, this.#use(parseExpression(this))]);
    }
    return { kind: 'with', line, bindings, body: this.#body('endwith') };
  }

  #filter(line: number): Statement {
    let filter: Expression = { kind: 'name', line, name: FILTERED_TEXT, operands: [] };
    do filter = parseFilter(this, filter);
    while (this.skip('|'));
    return { kind: 'filter', line, filter: this.#use(filter), body: this.#body('endfilter') };
  }

  #macro(line: number): Statement {
    const name = this.#newName();
    const parameters: [string, Expression | undefined][] = [];
    this.expect('(');
    const body = this.#scoped(() => {
      while (!this.skip(')')) {
        if (parameters.length > 0) this.expect(',');
        const parameter = this.#newName();
        if (parameters.some(([each]) => each === parameter)) this.refuse(`${parameter} is named twice`);
        if (parameters.at(-1)?.[1] && !this.isAt('=')) this.refuse(`${parameter} needs a default too`);
        parameters.push([parameter, this.skip('=') ? this.#use(parseExpression(this)) : undefined]);
      }
      return { statements: this.#inner('endmacro') };
    });
    this.next();
    this.#assign(name);
    return { kind: 'macro', line, name, parameters, body };
  }

  #block(line: number): Statement {
    const name = this.expectName();
    if (this.isAt('scoped', 'required')) this.refuse(`Herald does not support ${this.peek().text} blocks`);
    const [inBlock, mentions] = [this.#place.inBlock, this.#loopMentions];
    this.#place.inBlock = true;
    const body = this.#body('endblock');
    // A block sees nothing of the loop that it is in.
    [this.#place.inBlock, this.#loopMentions] = [inBlock, mentions];
    this.skip(name);
    if (this.#blocks.has(name)) this.refuse(`there are two blocks named ${name}`, line);
    this.#blocks.set(name, body);
    return { kind: 'block', line, name };
  }

  #include(line: number): Statement {
    const file = this.#fileName();
    const optional = this.skip('ignore') !== undefined;
    if (optional) this.expect('missing');
    if (this.#context() === 'without')
      this.refuse('Herald does not support {% include %} without context', line);
    return { kind: 'include', line, file, optional };
  }

  #import(tag: string, line: number): Statement {
    const file = this.#fileName();
    const names: { name: string; exported?: string }[] = [];
    if (tag === 'import') {
      this.expect('as');
      const name = this.#newName();
      this.#place.modules.add(name);
      names.push({ name });
    } else {
      this.expect('import');
      do {
        const exported = this.#newName();
        if (exported.startsWith('_')) this.refuse('a name that starts with _ cannot be imported');
        names.push({ exported, name: this.skip('as') ? this.#newName() : exported });
      } while (this.skip(','));
    }
    this.#assign(names.map(({ name }) => name));
    return { kind: 'import', line, file, names, withContext: this.#context() === 'with' };
  }

  #context(): string | undefined {
    const word = this.skip('with', 'without');
    if (word) this.expect('context');
    return word;
  }

  #fileName(): Expression {
    const file = this.#use(parseExpression(this));
    if (file.kind === 'list' || file.kind === 'tuple')
      this.refuse('Herald supports one file name here, not a list');
    if (namesIn(file).some((name) => name === 'user' || name === 'userhmac'))
      this.refuse("a file's name cannot depend on the user, since the files are stored with the version");
    return file;
  }

  #target(): Target {
    const targets: Target[] = [];
    do {
      if (this.skip('(')) {
        targets.push(this.#target());
        this.expect(')');
      } else targets.push(this.#newName());
    } while (this.skip(','));
    return targets.length === 1 && targets[0] ? targets[0] : targets;
  }

  #newName(): string {
    const { line } = this.peek();
    const name = this.expectName();
    this.#check(line, () => checkAssignable(name));
    return name;
  }

  /** Reads the end of an opening tag, and the statements up to one of the `ends` tags. */
  #inner(...ends: string[]): Statement[] {
    this.skip(':');
    this.expect('%}');
    return this.#statementsUpTo(ends);
  }

  #body(end: string): Body {
    const body = this.#scoped(() => ({ statements: this.#inner(end) }));
    this.next();
    return body;
  }

  #scoped<Parts>(read: () => Parts): Parts & { names: Names } {
    const outer = this.#names;
    const names: Names = (this.#names = new Map());
    const parts = read();
    this.#names = outer;
    return { ...parts, names };
  }

  /** Checks an expression, and notes the names that it reads. */
  #use(expression: Expression, parent?: Expression | 'for'): Expression {
    this.#check(expression.line, () => checkNode(expression, parent, this.#place));
    if (expression.kind === 'name' || expression.kind === 'function') {
      this.#mention(expression.name, 'template variable');
      if (expression.name === 'loop') this.#loopMentions++;
    }
    for (const operand of expression.operands) this.#use(operand, expression);
    return expression;
  }

  #assign(target: Target): void {
    if (Array.isArray(target)) return target.forEach((each) => this.#assign(each));
    const isConditional = this.#open.at(-2) === 'if';
    this.#mention(target, isConditional ? 'template variable' : 'nothing');
  }

  #mention(name: string, holds: 'template variable' | 'nothing'): void {
    if (!this.#names.has(name)) this.#names.set(name, holds);
  }

  #check(line: number, check: () => void): void {
    try {
      check();
    } catch (error) {
      this.refuse(messageOf(error), line);
    }
  }
}
