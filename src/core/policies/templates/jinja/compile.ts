// The part of Jinja that consent templates use, with Python's rules for values. JavaScript's template engines
// accept the same syntax and give other results, so this folder reads a template itself, and refuses whatever it
// does not know. test/e2e/jinja.test.ts compares it with the Jinja that Synapse runs.
import { TemplateFault, type ReadInclude, type Template } from '../template.ts';
import { Parser } from './parse.ts';
import { Context } from './scope.ts';
import type { FileReference, TemplateFile } from './syntax.ts';

export function compileJinja(name: string, source: string, readInclude: ReadInclude): Template {
  const files = new Map<string, TemplateFile>();
  /** The references whose file has not been opened yet. */
  const unreached = new Set<FileReference>();

  function load(fileName: string, text: string): TemplateFile {
    const file = new Parser(fileName, text).parse();
    files.set(fileName, file);
    for (const reference of file.references) {
      const { name } = reference;
      if (name.kind === 'literal' && typeof name.value === 'string') open(name.value, reference);
      else unreached.add(reference);
    }
    return file;
  }

  function open(fileName: string, reference: FileReference): TemplateFile | undefined {
    unreached.delete(reference);
    if (files.has(fileName)) return files.get(fileName);
    const text = readInclude(fileName);
    if (text !== undefined) return load(fileName, text);
    if (reference.optional) return undefined;
    throw new TemplateFault(
      reference.from,
      reference.line,
      `there is no file ${fileName} in the template folder`,
    );
  }

  const main = load(name, source);
  const render: Template = (variables) =>
    new Context({ open, depth: 0, steps: 0 }, main, new Map(Object.entries(variables))).render();
  render.requireAllFilesRead = () => {
    const problem = 'Herald cannot tell which file this names, so write the name out in quotes';
    const [first] = unreached;
    if (first) throw new TemplateFault(first.from, first.line, problem);
  };
  return render;
}
