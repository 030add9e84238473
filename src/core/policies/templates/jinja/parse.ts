import { messageOf } from '../../../../runtime/errors.ts';
import { TemplateFault } from '../template.ts';
import { checkAssignable, checkNode, checkOutput, type Place } from './allowed.ts';
import { parseExpression, parseFilter, parseOr, parseTuple } from './parse-expression.ts';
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
    throw error instanceof RangeError
      ? new TemplateFault(name, undefined, 'an expression is nested too deeply')
      : error;
  }
}

class FileParser {
  readonly #name: string;
  readonly #tokens: Tokens;
  readonly #place: Place;
  readonly #blocks = new Map<string, Body>();
  readonly #references: FileStatement[] = [];
  /** The tags that are open, the outermost first. */
  readonly #open: string[] = [];
  /** Those of the scope that is being read. */
  #names: Names = new Map();
  #loopMentions = 0;
  #extends = false;

  constructor(name: string, source: string) {
    this.#name = name;
    this.#tokens = new Tokens(name, source);
    this.#place = { inBlock: false, escapes: /\.(html?|xml)$/i.test(name), modules: new Set() };
  }

  parse(): TemplateFile {
    const body = { statements: this.#statementsUpTo([]), names: this.#names };
    return {
      name: this.#name,
      escapes: this.#place.escapes,
      body,
      blocks: this.#blocks,
      references: this.#references,
    };
  }

  /** Stops at the name of one of the `ends` tags. */
  #statementsUpTo(ends: string[]): Statement[] {
    const tokens: Tokens = this.#tokens;
    const statements: Statement[] = [];
    for (let token; (token = tokens.next()).type !== 'end';) {
      const { type, text, line } = token;
      if (type === 'text') statements.push({ kind: 'text', line, text });
      else if (text === '{{') {
        const value = this.#use(parseTuple(tokens));
        this.#check(line, () => checkOutput(value, this.#place));
        statements.push({ kind: 'output', line, value });
        tokens.expect('}}');
      } else if (tokens.isAt(...ends)) return statements;
      else {
        const tag = tokens.expectName();
        if (this.#open.push(tag) > MAX_NESTING) tokens.refuse(`tags are nested over ${MAX_NESTING} deep`);
        const statement = this.#statement(tag, line);
        if ('file' in statement) this.#references.push(statement);
        statements.push(statement);
        this.#open.pop();
        tokens.expect('%}');
      }
    }
    return ends.length > 0 ? tokens.unexpected(`{% ${ends.at(-1)} %}`) : statements;
  }

  #statement(tag: string, line: number): Statement {
    const tokens: Tokens = this.#tokens;
    // Jinja drops some of what these write, and puts the rest before the page.
    if (
      this.#extends &&
      ['for', 'with', 'filter', 'include'].includes(tag) &&
      this.#open.slice(0, -1).every((each) => each === 'if')
    ) {
      tokens.refuse(`after {% extends %}, {% ${tag} %} belongs inside a block`, line);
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
          tokens.refuse('Herald supports one {% extends %}, outside any other tag', line);
        this.#extends = true;
        return { kind: 'extends', line, file: this.#fileName() };
      case 'include':
        return this.#include(line);
      case 'import':
      case 'from':
        return this.#import(tag, line);
      default:
        return tokens.refuse(
          /^(end|el)/.test(tag)
            ? `{% ${tag} %} belongs to no tag that is open`
            : `there is no tag named ${tag} that Herald supports`,
          line,
        );
    }
  }

  #if(line: number): Statement {
    const test = this.#use(parseTuple(this.#tokens, parseOr));
    const then = this.#inner('elif', 'else', 'endif');
    const end = this.#tokens.next();
    const otherwise =
      end.text === 'elif' ? [this.#if(end.line)] : end.text === 'else' ? this.#inner('endif') : [];
    if (end.text === 'else') this.#tokens.next();
    return { kind: 'if', line, test, then, otherwise };
  }

  #for(line: number): Statement {
    const tokens: Tokens = this.#tokens;
    const target = this.#target();
    tokens.expect('in');
    const items = this.#use(parseTuple(tokens, parseOr), 'for');
    const filter = tokens.skip('if')
      ? this.#scoped(() => ({ test: this.#use(parseExpression(tokens)) }))
      : undefined;
    if (tokens.isAt('recursive')) tokens.refuse('Herald does not support recursive loops');
    const mentions = this.#loopMentions;
    const body = this.#scoped(() => ({ statements: this.#inner('else', 'endfor') }));
    const usesLoop = this.#loopMentions > mentions;
    const otherwise =
      tokens.next().text === 'else' ? this.#body('endfor') : { statements: [], names: new Map() };
    return { kind: 'for', line, target, items, filter, body, usesLoop, otherwise };
  }

  #set(line: number): Statement {
    const tokens: Tokens = this.#tokens;
    const target = this.#target();
    if (typeof target === 'string' && tokens.skip('.')) {
      const name = tokens.expectName();
      tokens.expect('=');
      const value = this.#use(parseTuple(tokens));
      this.#mention(target, 'template variable');
      return { kind: 'set attribute', line, namespace: target, name, value };
    }
    const statement: Statement = tokens.skip('=')
      ? { kind: 'set', line, target, value: this.#use(parseTuple(tokens)) }
      : { kind: 'set block', line, target, body: this.#body('endset') };
    this.#assign(target);
    return statement;
  }

  #with(line: number): Statement {
    const bindings: [Target, Expression][] = [];
    while (!this.#tokens.isAt('%}')) {
      if (bindings.length > 0) this.#tokens.expect(',');
      const target = this.#target();
      this.#tokens.expect('=');
      bindings.push([target, this.#use(parseExpression(this.#tokens))]);
    }
    return { kind: 'with', line, bindings, body: this.#body('endwith') };
  }

  #filter(line: number): Statement {
    let filter: Expression = { kind: 'name', line, name: FILTERED_TEXT, operands: [] };
    do filter = parseFilter(this.#tokens, filter);
    while (this.#tokens.skip('|'));
    return { kind: 'filter', line, filter: this.#use(filter), body: this.#body('endfilter') };
  }

  #macro(line: number): Statement {
    const tokens: Tokens = this.#tokens;
    const name = this.#newName();
    const parameters: [string, Expression | undefined][] = [];
    tokens.expect('(');
    const body = this.#scoped(() => {
      while (!tokens.skip(')')) {
        if (parameters.length > 0) tokens.expect(',');
        const parameter = this.#newName();
        if (parameters.some(([each]) => each === parameter)) tokens.refuse(`${parameter} is named twice`);
        if (parameters.at(-1)?.[1] && !tokens.isAt('=')) tokens.refuse(`${parameter} needs a default too`);
        parameters.push([parameter, tokens.skip('=') ? this.#use(parseExpression(tokens)) : undefined]);
      }
      return { statements: this.#inner('endmacro') };
    });
    tokens.next();
    this.#assign(name);
    return { kind: 'macro', line, name, parameters, body };
  }

  #block(line: number): Statement {
    const tokens: Tokens = this.#tokens;
    const name = tokens.expectName();
    if (tokens.isAt('scoped', 'required'))
      tokens.refuse(`Herald does not support ${tokens.peek().text} blocks`);
    const [inBlock, mentions] = [this.#place.inBlock, this.#loopMentions];
    this.#place.inBlock = true;
    const body = this.#body('endblock');
    // A block sees nothing of the loop that it is in.
    [this.#place.inBlock, this.#loopMentions] = [inBlock, mentions];
    tokens.skip(name);
    if (this.#blocks.has(name)) tokens.refuse(`there are two blocks named ${name}`, line);
    this.#blocks.set(name, body);
    return { kind: 'block', line, name };
  }

  #include(line: number): Statement {
    const file = this.#fileName();
    const optional = this.#tokens.skip('ignore') !== undefined;
    if (optional) this.#tokens.expect('missing');
    if (this.#context() === 'without')
      this.#tokens.refuse('Herald does not support {% include %} without context', line);
    return { kind: 'include', line, file, optional };
  }

  #import(tag: string, line: number): Statement {
    const tokens: Tokens = this.#tokens;
    const file = this.#fileName();
    const names: { name: string; exported?: string }[] = [];
    if (tag === 'import') {
      tokens.expect('as');
      const name = this.#newName();
      this.#place.modules.add(name);
      names.push({ name });
    } else {
      tokens.expect('import');
      do {
        const exported = this.#newName();
        if (exported.startsWith('_')) tokens.refuse('a name that starts with _ cannot be imported');
        names.push({ exported, name: tokens.skip('as') ? this.#newName() : exported });
      } while (tokens.skip(','));
    }
    this.#assign(names.map(({ name }) => name));
    return { kind: 'import', line, file, names, withContext: this.#context() === 'with' };
  }

  #context(): string | undefined {
    const word = this.#tokens.skip('with', 'without');
    if (word) this.#tokens.expect('context');
    return word;
  }

  #fileName(): Expression {
    const file = this.#use(parseExpression(this.#tokens));
    if (file.kind === 'list' || file.kind === 'tuple')
      this.#tokens.refuse('Herald supports one file name here, not a list');
    if (namesIn(file).some((name) => name === 'user' || name === 'userhmac')) {
      this.#tokens.refuse(
        "a file's name cannot depend on the user, since the files are stored with the version",
      );
    }
    return file;
  }

  #target(): Target {
    const targets: Target[] = [];
    do {
      if (this.#tokens.skip('(')) {
        targets.push(this.#target());
        this.#tokens.expect(')');
      } else targets.push(this.#newName());
    } while (this.#tokens.skip(','));
    return targets.length === 1 && targets[0] ? targets[0] : targets;
  }

  #newName(): string {
    const { line } = this.#tokens.peek();
    const name = this.#tokens.expectName();
    this.#check(line, () => checkAssignable(name));
    return name;
  }

  /** Reads the end of an opening tag, and the statements up to one of the `ends` tags. */
  #inner(...ends: string[]): Statement[] {
    this.#tokens.skip(':');
    this.#tokens.expect('%}');
    return this.#statementsUpTo(ends);
  }

  #body(end: string): Body {
    const body = this.#scoped(() => ({ statements: this.#inner(end) }));
    this.#tokens.next();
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
      this.#tokens.refuse(messageOf(error), line);
    }
  }
}
