// The part of Jinja that consent templates use, with Python's rules for values. JavaScript's template engines
// accept the same syntax and give other results, so this folder reads a template itself, and refuses whatever it
// does not know. test/e2e/jinja.test.ts compares it with the Jinja that Synapse runs.
import { TemplateFault } from '../template.ts';
import type { ReadInclude, Template } from '../compile.ts';
import { parseFile } from './parse.ts';
import { Renderer, type Open } from './render.ts';
import type { FileStatement, TemplateFile } from './syntax.ts';

export interface CompiledJinja {
  render: Template;
  /** Throws if no rendering so far has reached a file name that is worked out, since that file is unknown. */
  requireAllFilesRead(): void;
}

export function compileJinja(name: string, source: string, readInclude: ReadInclude): CompiledJinja {
  const files = new Map<string, TemplateFile>();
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

  const open: Open = (fileName, statement) => {
    unreached.delete(statement);
    if (files.has(fileName)) return files.get(fileName);
    const text = readInclude(fileName);
    if (text !== undefined) return load(fileName, text);
    if (statement.kind === 'include' && statement.optional) return undefined;
    throw faultAt(statement, `there is no file ${fileName} in the template folder`);
  };

  function faultAt(statement: FileStatement, problem: string): TemplateFault {
    const file = [...files.values()].find(({ references }) => references.includes(statement));
    return new TemplateFault(file?.name ?? name, statement.line, problem);
  }

  const page = load(name, source);
  return {
    render: (variables) => new Renderer(open).run(page, new Map(Object.entries(variables))).text,
    requireAllFilesRead(): void {
      const [statement] = unreached;
      if (statement)
        throw faultAt(statement, 'Herald cannot tell which file this names, so write the name out in quotes');
    },
  };
}
