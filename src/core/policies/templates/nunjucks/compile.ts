// Rendering 1, for the templates that were published under it. What it shows must never change.
import nunjucks from 'nunjucks';
import { messageOf } from '../../../../runtime/errors.ts';
import { isSyntaxNode, parseNunjucks, type SyntaxNode } from '../../../../text/nunjucks-syntax.ts';
import { TemplateFault, type ReadInclude, type Template } from '../template.ts';
import { addJinjaFilters, jinjaRuntime } from './python.ts';

// The parts of nunjucks that its published types leave out.
type RenderFunction = (
  env: unknown,
  context: unknown,
  frame: unknown,
  runtime: unknown,
  done: unknown,
) => void;
interface Compiled {
  rootRenderFunc: RenderFunction;
  blocks: Record<string, RenderFunction>;
}

export function compileWithNunjucks(name: string, source: string, readInclude: ReadInclude): Template {
  const compiled = new Map<string, object>();
  // Kept aside, as nunjucks replaces an error that passes through it with one that names the wrong file.
  let loadFailure: Error | undefined;
  const loader = {
    getSource(file: string): object | null {
      try {
        const code = load(file);
        return code ? { src: { type: 'code', obj: code }, path: file } : null;
      } catch (error) {
        loadFailure = error instanceof Error ? error : undefined;
        throw error;
      }
    },
  };
  const environment = new nunjucks.Environment(loader as nunjucks.ILoader, { autoescape: true });
  addJinjaFilters(environment);

  // Left to nunjucks, a syntax error in an included file is thrown on a later tick and ends the process.
  function load(file: string): object | undefined {
    if (compiled.has(file)) return compiled.get(file);
    const text = file === name ? source : readInclude(file);
    if (text === undefined) return undefined;
    compiled.set(file, compileFile(environment, file, text));
    for (const node of nodesUnder(parseNunjucks(text))) {
      const problem = problemWith(node);
      if (problem) throw new TemplateFault(file, node.lineno + 1, problem);
    }
    return compiled.get(file);
  }

  function problemWith({ typename, name: filter, template, ignoreMissing }: SyntaxNode): string | undefined {
    if (template?.typename === 'Literal' && !load(String(template.value)) && !ignoreMissing) {
      return `there is no file ${String(template.value)} in the template folder`;
    }
    const { filters } = environment as unknown as { filters: object };
    const filterName = String(filter?.value);
    const isUnknown = typename === 'Filter' && !Object.hasOwn(filters, filterName);
    return isUnknown ? `there is no filter named ${filterName}` : undefined;
  }

  load(name);
  return (variables) => {
    loadFailure = undefined;
    try {
      return environment.render(name, variables);
    } catch (error) {
      const { file = name, line, problem } = readError(error);
      // While rendering, nunjucks counts lines from 0.
      throw loadFailure ?? new TemplateFault(file, line === undefined ? undefined : line + 1, problem);
    }
  };
}

function compileFile(environment: nunjucks.Environment, file: string, text: string): object {
  try {
    const template = new nunjucks.Template(text, environment, file, true) as unknown as Compiled;
    const root: RenderFunction = (env, context, frame, _runtime, done) =>
      template.rootRenderFunc(env, context, frame, jinjaRuntime, done);
    const blocks = Object.entries(template.blocks).map(([name, block]) => [`b_${name}`, block] as const);
    return { root, ...Object.fromEntries(blocks) };
  } catch (error) {
    const { line, problem } = readError(error);
    // A block that is never closed is only noticed at the end of the file.
    throw new TemplateFault(file, line ?? text.trimEnd().split('\n').length, problem);
  }
}

/** nunjucks reports a place only inside its message, as "(file) [Line 3, Column 7]", the innermost last. */
function readError(error: unknown): { file?: string; line?: number; problem: string } {
  const message = messageOf(error);
  const place = [...message.matchAll(/\(([^()\n]+)\)(?: \[Line (\d+)(?:, Column \d+)?\])?\n/g)].at(-1);
  const problem = message.slice(place ? place.index + place[0].length : 0).trim();
  return {
    file: place?.[1],
    line: place?.[2] === undefined ? undefined : Number(place[2]),
    problem: problem.replace(/^(Error|parse\w+): /, ''),
  };
}

// The parser's own search misses the body of a `{% set %}` block.
function nodesUnder(value: unknown): SyntaxNode[] {
  const below = typeof value === 'object' ? Object.values(value ?? {}).flatMap(nodesUnder) : [];
  return isSyntaxNode(value) ? [value, ...below] : below;
}
