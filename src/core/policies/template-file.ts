import { statSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, HeraldError } from '../../runtime/errors.ts';
import { compileJinja } from './templates/jinja/compile.ts';
import { TemplateFault } from './templates/template.ts';
import { compileTemplate, type ReadInclude, type Template } from './templates/compile.ts';

export const SAMPLE_SIGNATURE = '0123456789abcdef'.repeat(4);

export interface TriedTemplate {
  template: Template;
  includes: Record<string, string>;
  views: { public: string; asking: string; agreed: string };
}

export interface TemplateFile extends TriedTemplate {
  /** Why it cannot be published, if only rendering 1 accepts it. The rest is then as rendering 1 has it. */
  refusal: HeraldError | undefined;
  /** Whether rendering 1 shows other words. */
  changed: boolean;
}

/** Renders a template in each of its three states, noting every file that it reads. */
export function tryTemplate(
  folder: string,
  name: string,
  source: string,
  version: string,
  readFile: (path: string) => string,
): TemplateFile {
  function attempt(
    compile: (read: ReadInclude) => ReturnType<typeof compileJinja>,
  ): TriedTemplate | TemplateFault {
    const includes: Record<string, string> = {};
    try {
      const { render, requireAllFilesRead } = compile((include) => {
        const path = join(folder, include);
        // As in Jinja, no name leads out of the folder.
        if (include.split(/[\\/]/).includes('..') || !isFile(path)) return undefined;
        return (includes[include] = readFile(path));
      });
      const asking = {
        user: 'user',
        userhmac: SAMPLE_SIGNATURE,
        version,
        has_consented: false,
        public_version: false,
      };
      const views = {
        public: render({ ...asking, user: '', userhmac: null, public_version: true }),
        agreed: render({ ...asking, has_consented: true }),
        asking: render(asking),
      };
      requireAllFilesRead();
      return { template: render, includes, views };
    } catch (error) {
      if (error instanceof TemplateFault) return error;
      throw error;
    }
  }

  const newest = attempt((read) => compileJinja(name, source, read));
  const first = attempt((read) => ({
    render: compileTemplate(name, source, read, 1),
    requireAllFilesRead: () => undefined,
  }));
  if (!(newest instanceof TemplateFault)) {
    return {
      ...newest,
      refusal: undefined,
      changed: !(first instanceof TemplateFault) && wordsOf(first) !== wordsOf(newest),
    };
  }
  const place = join(folder, newest.file) + (newest.line === undefined ? '' : `:${newest.line}`);
  const refusal = new HeraldError(
    `${place}: ${newest.message}. Correct the template; text that only looks like Jinja goes between ` +
      '{% raw %} and {% endraw %}.',
    { cause: newest },
  );
  if (first instanceof TemplateFault) throw refusal;
  return { ...first, refusal, changed: false };
}

export function isFile(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
  } catch (error) {
    // Part of the path is a file, such as one named faq, which also looks like a language.
    if (codeOf(error) === 'ENOTDIR') return false;
    throw error;
  }
}

/** Leaves out the differences that no reader sees. */
function wordsOf({ views }: TriedTemplate): string {
  return Object.values(views)
    .join(' ')
    .replaceAll('&quot;', '&#34;')
    .replaceAll('&#92;', '\\')
    .replace(/\s+/g, ' ')
    .trim();
}
