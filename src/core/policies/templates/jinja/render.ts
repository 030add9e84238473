import { messageOf } from '../../../../runtime/errors.ts';
import { TemplateFault } from '../template.ts';
import { asOutput, evaluate } from './evaluate.ts';
import { iterate } from './loop.ts';
import { print, printEscaped } from './print.ts';
import { Scope, type Context } from './scope.ts';
import {
  FILTERED_TEXT,
  type Body,
  type FileStatement,
  type Names,
  type Statement,
  type TemplateFile,
} from './syntax.ts';
import { Attributes, fail, hasKind, isTrue, itemsOf, textOf, type Macro, type Value } from './values.ts';

/** Returns the file that a statement names, or undefined if it is missing and may be. */
type Open = (name: string, statement: FileStatement) => TemplateFile | undefined;

type StatementOf<Kind> = Extract<Statement, { kind: Kind }>;

const MAX_DEPTH = 200;
const MAX_STEPS = 1_000_000;

/** One rendering of a page. */
export class Renderer {
  /** For a file's top level, the file that it has said it extends. */
  readonly #parents = new Map<Scope, TemplateFile>();
  #depth = 0;
  #steps = 0;

  constructor(private readonly open: Open) {}

  run(file: TemplateFile, variables: Map<string, Value>): { text: string; exported: Map<string, Value> } {
    const context: Context = {
      variables,
      exported: new Map(),
      blocks: new Map(),
      escapes: file.escapes,
      renderBlock: (name, level) => {
        const { file, body } =
          context.blocks.get(name)?.[level] ??
          fail(`there is no ${level > 0 ? 'parent ' : ''}block named ${name}`);
        return this.#all(body.statements, new Scope({ file, context, block: { name, level } }, body.names));
      },
    };
    const chain: TemplateFile[] = [];
    addBlocks(context, file);
    let text = '';
    for (let next: TemplateFile | undefined = file; next;) {
      if (chain.includes(next)) throw new TemplateFault(next.name, 1, 'the file extends itself');
      chain.push(next);
      const scope: Scope = new Scope({ file: next, context }, next.body.names);
      text += this.#all(next.body.statements, scope);
      next = this.#parents.get(scope);
    }
    return { text, exported: context.exported };
  }

  #all(statements: Statement[], scope: Scope): string {
    if (++this.#depth > MAX_DEPTH) fail(`tags, macros and files are nested over ${MAX_DEPTH} deep`);
    if (++this.#steps > MAX_STEPS) fail(`the page takes over ${MAX_STEPS} turns of loops and other tags`);
    let text = '';
    for (const statement of statements) {
      try {
        text += this.#one(statement, scope) ?? '';
      } catch (error) {
        if (error instanceof TemplateFault) throw error;
        throw new TemplateFault(scope.origin.file.name, statement.line, messageOf(error));
      }
    }
    this.#depth--;
    return text;
  }

  #body({ statements, names }: Body, outer: Scope): string {
    return this.#all(statements, outer.inner(names));
  }

  #one(statement: Statement, scope: Scope): string | void {
    const { file, context } = scope.origin;
    // After {% extends %}, only the parent writes the page.
    if (this.#parents.has(scope) && ['text', 'output', 'block'].includes(statement.kind)) return;
    switch (statement.kind) {
      case 'text':
        return statement.text;
      case 'output':
        return (file.escapes ? printEscaped : print)(evaluate(statement.value, scope));
      case 'if':
        return this.#all(statement[isTrue(evaluate(statement.test, scope)) ? 'then' : 'otherwise'], scope);
      case 'for':
        return this.#for(statement, scope);
      case 'set':
        return scope.set(statement.target, evaluate(statement.value, scope));
      case 'set block':
        return scope.set(statement.target, asOutput(this.#body(statement.body, scope), context.escapes));
      case 'set attribute': {
        const [namespace, value] = [scope.get(statement.namespace), evaluate(statement.value, scope)];
        if (!isNamespace(namespace)) fail(`${statement.namespace} was not made by namespace()`);
        return void namespace.values.set(statement.name, () => value);
      }
      case 'with': {
        const inner = scope.inner(statement.body.names);
        for (const [target, value] of statement.bindings) inner.set(target, evaluate(value, scope));
        return this.#all(statement.body.statements, inner);
      }
      case 'filter': {
        const inner = scope.inner(statement.body.names);
        inner.set(FILTERED_TEXT, asOutput(this.#all(statement.body.statements, inner), file.escapes));
        return textOf(evaluate(statement.filter, inner));
      }
      case 'macro':
        return scope.set(statement.name, this.#macro(statement, scope));
      case 'block':
        return context.renderBlock(statement.name, 0);
      default:
        return this.#useFile(statement, scope);
    }
  }

  #for({ target, items, filter, body, usesLoop, otherwise }: StatementOf<'for'>, scope: Scope): string {
    const withItem = (names: Names, item: Value): Scope => {
      const inner = scope.inner(names);
      inner.set(target, item);
      return inner;
    };
    const passes = (item: Value): boolean =>
      !filter || isTrue(evaluate(filter.test, withItem(filter.names, item)));
    const texts: string[] = [];
    for (const [item, loop] of iterate(itemsOf(evaluate(items, scope)), passes)) {
      const inner = withItem(body.names, item);
      // An included file sees `loop` only if the loop's own body mentions it.
      if (usesLoop) inner.set('loop', loop);
      texts.push(this.#all(body.statements, inner));
    }
    return texts.length > 0 ? texts.join('') : this.#body(otherwise, scope);
  }

  #macro({ name, parameters, body }: StatementOf<'macro'>, outer: Scope): Macro {
    const names = parameters.map(([parameter]) => parameter);
    return (positional, keywords) => {
      const unknown = [...keywords.keys()].find((keyword) => names.indexOf(keyword) < positional.length);
      if (unknown || positional.length > names.length) fail(`${name} takes (${names.join(', ')}), each once`);
      const given = new Map<string | undefined, Value>(keywords);
      positional.forEach((value, index) => given.set(names[index], value));
      const scope = outer.inner(body.names);
      for (const parameter of names) scope.set(parameter, given.get(parameter));
      for (const [parameter, fallback] of parameters) {
        if (fallback && !given.has(parameter)) scope.set(parameter, evaluate(fallback, scope));
      }
      return this.#all(body.statements, scope);
    };
  }

  #useFile(statement: FileStatement, scope: Scope): string | void {
    const file = this.open(textOf(evaluate(statement.file, scope)), statement);
    if (!file) return;
    if (statement.kind === 'include') return this.run(file, scope.visible()).text;
    if (statement.kind === 'extends') {
      addBlocks(scope.origin.context, file);
      return void this.#parents.set(scope, file);
    }
    const { exported } = this.run(file, statement.withContext ? scope.visible() : new Map());
    // Jinja runs an imported file once, so its namespace would carry over from one user's page to the next.
    if ([...exported.values()].some(isNamespace))
      fail('Herald does not support namespace() at the top of an imported file');
    const module = new Attributes('module', exported);
    for (const each of statement.names)
      scope.set(each.name, each.exported ? exported.get(each.exported) : module, false);
  }
}

function addBlocks({ blocks }: Context, file: TemplateFile): void {
  for (const [name, body] of file.blocks) blocks.set(name, [...(blocks.get(name) ?? []), { file, body }]);
}

function isNamespace(value: Value): value is Attributes {
  return hasKind(value, 'namespace');
}
