// The part of Jinja that consent templates use, with Python's rules for values. JavaScript's template engines
// accept the same syntax and give other results, so this folder reads a template itself, and refuses whatever it
// does not know. test/e2e/jinja.test.ts compares it with the Jinja that Synapse runs.
import { TemplateFault, type ReadInclude, type Template } from '../template.ts';
import { parseFile } from './parse.ts';
import { Renderer } from './render.ts';
import type { FileStatement, TemplateFile } from './syntax.ts';

export function compileJinja(name: string, source: string, readInclude: ReadInclude): Template {
  const files = new Map<string, TemplateFile>();
  /** The statements whose file has not been opened yet. */
  const unreached = new Set<FileStatement>();

  function load(fileName: string, text: string): TemplateFile {
    const file = parseFile(fileName, text);
    files.set(fileName, file);
    for (const statement of file.references) {
      unreached.add(statement);
      const named = statement.file;
      if (named.kind === 'literal' && typeof named.value === 'string') open(named.value, statement);
    }
    return file;
  }

  function open(fileName: string, statement: FileStatement): TemplateFile | undefined {
    unreached.delete(statement);
    if (files.has(fileName)) return files.get(fileName);
    const text = readInclude(fileName);
    if (text !== undefined) return load(fileName, text);
    if (statement.kind === 'include' && statement.optional) return undefined;
    refuse(statement, `there is no file ${fileName} in the template folder`);
  }

  function refuse(statement: FileStatement, problem: string): never {
    const file = [...files.values()].find(({ references }) => references.includes(statement));
    throw new TemplateFault(file?.name ?? name, statement.line, problem);
  }

  const page = load(name, source);
  const render: Template = (values) => new Renderer(open).run(page, new Map(Object.entries(values))).text;
  render.requireAllFilesRead = () => {
    const [first] = unreached;
    if (first) refuse(first, 'Herald cannot tell which file this names, so write the name out in quotes');
  };
  return render;
}
