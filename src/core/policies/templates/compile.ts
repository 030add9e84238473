import { NEWEST_RENDERING, type Rendering } from '../rendering.ts';
import { compileJinja } from './jinja/compile.ts';
import { compileWithNunjucks } from './nunjucks/compile.ts';
import type { ReadInclude, Template } from './template.ts';

/**
 * Compiles an admin's Jinja template, and every file it names even in a branch that is seldom taken.
 * Compiling and rendering both throw a TemplateFault. Never pass an upload: nunjucks can run any code.
 */
export function compileTemplate(
  name: string,
  source: string,
  readInclude: ReadInclude,
  rendering: Rendering = NEWEST_RENDERING,
): Template {
  return (rendering === 1 ? compileWithNunjucks : compileJinja)(name, source, readInclude);
}
