import { squeeze } from '../documents/quote.ts';
import { NEWEST_RENDERING, type Rendering } from '../rendering.ts';
import { compileTemplate } from '../templates/compile.ts';
import { TemplateFault, type ReadInclude, type Template } from '../templates/template.ts';

export const SAMPLE_SIGNATURE = '0123456789abcdef'.repeat(4);

export interface TriedTemplate {
  template: Template;
  /** The files that it read, by name. */
  includes: Record<string, string>;
  /** What it shows to the public, to a user who is asked, and to one who has agreed. */
  views: { public: string; asking: string; agreed: string };
  /** Set if only rendering 1 accepts it. The other fields then come from rendering 1. */
  fault?: TemplateFault;
  /** Whether rendering 1 shows other words than the newest rendering. */
  changed?: boolean;
}

/** Renders a template in each of its three states, under both renderings. Throws if neither accepts it. */
export function tryTemplate(name: string, source: string, version: string, read: ReadInclude): TriedTemplate {
  function attempt(rendering: Rendering): TriedTemplate | TemplateFault {
    const includes: Record<string, string> = {};
    const readAndKeep: ReadInclude = (include) => {
      const text = read(include);
      return text === undefined ? undefined : (includes[include] = text);
    };
    const user = { user: 'user', userhmac: SAMPLE_SIGNATURE, version };
    const asking = { ...user, has_consented: false, public_version: false };
    try {
      const template = compileTemplate(name, source, readAndKeep, rendering);
      const views = {
        public: template({ ...asking, user: '', userhmac: null, public_version: true }),
        agreed: template({ ...asking, has_consented: true }),
        asking: template(asking),
      };
      template.requireAllFilesRead?.();
      return { template, includes, views };
    } catch (error) {
      if (error instanceof TemplateFault) return error;
      throw error;
    }
  }

  const [newest, first] = [attempt(NEWEST_RENDERING), attempt(1)];
  if (newest instanceof TemplateFault) {
    if (first instanceof TemplateFault) throw newest;
    return { ...first, fault: newest };
  }
  return { ...newest, changed: !(first instanceof TemplateFault) && wordsOf(first) !== wordsOf(newest) };
}

/** Leaves out the differences that no reader sees. */
function wordsOf({ views }: TriedTemplate): string {
  const html = Object.values(views).join(' ');
  return squeeze(html.replaceAll('&quot;', '&#34;').replaceAll('&#92;', '\\'));
}
