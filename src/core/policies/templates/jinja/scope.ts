// The state of a page while it is rendered.
import { messageOf } from '../../../../runtime/errors.ts';
import { TemplateFault } from '../template.ts';
import { fail, itemsOf, type Value } from './python/values.ts';
import type { Body, FileReference, Names, Statement, Target, TemplateFile } from './syntax.ts';

const MAX_DEPTH = 200;
const MAX_STEPS = 1_000_000;

/** What all the files of one page share. */
interface Page {
  /** Returns the file that a reference names, or undefined if it is missing and may be. */
  open: (name: string, reference: FileReference) => TemplateFile | undefined;
  depth: number;
  steps: number;
}

/** One run of a file, shared with the files that it extends. An include or an import gets a new one. */
export class Context {
  /** What a file that imports this one can use. */
  readonly exported = new Map<string, Value>();
  /** Each block as every file defines it, the extending file's first. */
  readonly #blocks = new Map<string, { file: TemplateFile; body: Body }[]>();
  /** The file, then the one that it extends, and so on. */
  readonly #files: TemplateFile[] = [];
  readonly escapes: boolean;

  constructor(
    readonly page: Page,
    file: TemplateFile,
    /** The template variables, and whatever has been set outside any loop, block or macro. */
    readonly variables: Map<string, Value>,
  ) {
    this.escapes = file.escapes;
    this.addFile(file);
  }

  /** The file is rendered once those before it have ended. */
  addFile(file: TemplateFile): void {
    if (this.#files.includes(file)) throw new TemplateFault(file.name, 1, 'the file extends itself');
    this.#files.push(file);
    for (const [name, body] of file.blocks)
      this.#blocks.set(name, [...(this.#blocks.get(name) ?? []), { file, body }]);
  }

  render(): string {
    let text = '';
    for (const file of this.#files)
      text += new Scope({ file, context: this }, file.body.names).render(file.body);
    return text;
  }

  /** Returns what the block writes: at `level` 0 as it is finally defined, at 1 as `super()` gives it. */
  renderBlock(name: string, level: number): string {
    const { file, body } =
      this.#blocks.get(name)?.[level] ?? fail(`there is no ${level > 0 ? 'parent ' : ''}block named ${name}`);
    return new Scope({ file, context: this, block: { name, level } }, body.names).render(body);
  }
}

/** The variables of a file, a block, a macro's call or one iteration of a loop. */
export class Scope {
  readonly #assigned = new Map<string, Value>();
  /** Jinja reads template variables once, as it enters a scope. */
  readonly #atEntry = new Map<string, Value>();

  constructor(
    readonly origin: { file: TemplateFile; context: Context; block?: { name: string; level: number } },
    names: Names,
    private readonly parent?: Scope,
  ) {
    for (const [name, holds] of names) {
      if (parent && parent.#holderOf(name)) continue;
      this.#atEntry.set(name, holds === 'nothing' ? undefined : origin.context.variables.get(name));
    }
  }

  inner({ names }: { names: Names }): Scope {
    return new Scope(this.origin, names, this);
  }

  render({ statements }: { statements: Statement[] }): string {
    const { file, context } = this.origin;
    if (++context.page.depth > MAX_DEPTH) fail(`tags, macros and files are nested over ${MAX_DEPTH} deep`);
    if (++context.page.steps > MAX_STEPS)
      fail(`the page takes over ${MAX_STEPS} turns of loops and other tags`);
    let text = '';
    for (const { line, render } of statements) {
      try {
        text += render(this) ?? '';
      } catch (error) {
        throw error instanceof TemplateFault ? error : new TemplateFault(file.name, line, messageOf(error));
      }
    }
    context.page.depth--;
    return text;
  }

  get(name: string): Value {
    return this.#holderOf(name)?.get(name);
  }

  set(target: Target, value: Value, exported = true): void {
    if (Array.isArray(target)) {
      const items = itemsOf(value);
      if (items.length !== target.length)
        fail(`${items.length} values cannot be given to ${target.length} names`);
      return target.forEach((each, index) => this.set(each, items[index]));
    }
    this.#assigned.set(target, value);
    const { context, block } = this.origin;
    // Only what is set at a file's top level is seen by other files.
    if (this.parent || block) return;
    context.variables.set(target, value);
    if (exported && !target.startsWith('_')) context.exported.set(target, value);
    else context.exported.delete(target);
  }

  /** What an included file sees. */
  visible(): Map<string, Value> {
    return new Map([...(this.parent?.visible() ?? this.origin.context.variables), ...this.#assigned]);
  }

  #holderOf(name: string): Map<string, Value> | undefined {
    if (this.#assigned.has(name)) return this.#assigned;
    return this.#atEntry.has(name) ? this.#atEntry : this.parent && this.parent.#holderOf(name);
  }
}
