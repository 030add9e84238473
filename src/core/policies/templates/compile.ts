import { compileJinja } from './jinja/compile.ts';
import { compileWithNunjucks } from './nunjucks/compile.ts';
import { NEWEST_RENDERING, type Rendering } from '../rendering.ts';

/** What Synapse gives a consent template. */
export interface TemplateVariables {
  user: string;
  userhmac: string | null;
  version: string;
  has_consented: boolean;
  public_version: boolean;
}

export type Template = (variables: Partial<TemplateVariables>) => string;

/** Returns the text of a file that a template names, or undefined if there is none. */
export type ReadInclude = (name: string) => string | undefined;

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
  return rendering === 1
    ? compileWithNunjucks(name, source, readInclude)
    : compileJinja(name, source, readInclude).render;
}
