import type { Body, Names, Target, TemplateFile } from './syntax.ts';
import { fail, itemsOf, type Value } from './values.ts';

/** One run of a file, shared with the files that it extends. An include or an import gets a new one. */
export interface Context {
  /** The template variables, and whatever has been set outside any loop, block or macro. */
  variables: Map<string, Value>;
  /** What a file that imports this one can use. */
  exported: Map<string, Value>;
  /** Each block as every file defines it, the extending file's first. */
  blocks: Map<string, { file: TemplateFile; body: Body }[]>;
  escapes: boolean;
  /** Returns what the block writes: at `level` 0 as it is finally defined, at 1 as `super()` gives it. */
  renderBlock(name: string, level: number): string;
}

interface Origin {
  file: TemplateFile;
  context: Context;
  block?: { name: string; level: number };
}

/** The variables of a file, a block, a macro's call or one iteration of a loop. */
export class Scope {
  readonly #assigned = new Map<string, Value>();
  /** Jinja reads template variables once, as it enters a scope. */
  readonly #atEntry = new Map<string, Value>();

  constructor(
    readonly origin: Origin,
    names: Names,
    private readonly parent?: Scope,
  ) {
    for (const [name, holds] of names) {
      if (parent && parent.#holderOf(name)) continue;
      this.#atEntry.set(name, holds === 'nothing' ? undefined : origin.context.variables.get(name));
    }
  }

  inner(names: Names): Scope {
    return new Scope(this.origin, names, this);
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
