import { HeraldError } from '../../../runtime/errors.ts';
import { count } from '../../../text/count.ts';
import { htmlLosses, markdownLosses } from './losses.ts';
import { clauseNotes, plainText, sanitise, toHtml, type Format } from './markup.ts';
import { findHiddenText } from './styles/hidden-text.ts';

/** Tags, or lines and marks of Markdown. Rendering time goes by these more than by bytes. */
const MAX_PIECES = 50_000;
const MAX_WARNINGS = 10;
/** Left out when a template's words are shown in Herald's layout. */
const PAGE_CONTROLS = ['button', 'select', 'nav', 'template'];
const MARKDOWN_PIECE = /[\n<*_[|`~@]|:\/\//;

export type DocumentSource = { language?: string; format: Format; source: string; summary?: string | null };

type ConfiguredSource = Omit<DocumentSource, 'format'> & { format: Format | 'template' };

export interface Inspection {
  heading: string | undefined;
  /** What readers will not see as its author did. */
  losses: string[];
}

/** Refuses a document that cannot be shown, and says what sanitising does to one that can. */
export function inspectDocument({ language, format, source, summary }: DocumentSource): Inspection {
  const which = language ? `The ${language} ` : 'The ';
  const { html, losses } = read(`${which}document`, format, source);
  const { heading, body } = sanitise(html);
  if (!heading && !plainText(body)) {
    throw new HeraldError(`${which}document has no text to show. Write its text, or remove it.`);
  }
  if (summary) losses.push(...read(`${which}summary`, 'markdown', summary).losses);
  return { heading, losses };
}

/**
 * The same for a document in the config's folder, which is published whatever is found. A template keeps its
 * styles on its own `page`, but Herald also shows the words of that page in its own layout.
 */
export function configuredLosses({ language, format, source }: ConfiguredSource, page = ''): string[] {
  try {
    if (format !== 'template') return inspectDocument({ language, format, source }).losses;
    const name = `The ${language} template, on Herald's own pages`;
    // Only for its limit on nesting.
    htmlLosses(page, name);
    return firstFew(name, findHiddenText(page, PAGE_CONTROLS).words);
  } catch (error) {
    if (!(error instanceof HeraldError)) throw error;
    return [error.message];
  }
}

function read(name: string, format: Format, source: string): { html: string; losses: string[] } {
  if (source.split(format === 'markdown' ? MARKDOWN_PIECE : '<', MAX_PIECES + 1).length > MAX_PIECES) {
    throw new HeraldError(
      `${name} has over ${count(MAX_PIECES)} lines, tags or Markdown marks. Simplify it.`,
    );
  }
  const html = toHtml(format, source);
  // First, because it refuses deep nesting.
  const dropped = [...htmlLosses(html, name), ...(format === 'markdown' ? markdownLosses(source, html) : [])];
  const { words, unchecked } = findHiddenText(html);
  const numbering = format === 'markdown' ? clauseNotes(source).warnings : [];
  return { html, losses: [words, unchecked, numbering, dropped].flatMap((losses) => firstFew(name, losses)) };
}

/** Each kind has its own limit, so that many missing images cannot hide a struck-out clause. */
function firstFew(name: string, losses: string[]): string[] {
  const shown = losses.slice(0, MAX_WARNINGS);
  if (losses.length > shown.length) shown.push(`and ${losses.length - shown.length} more like these.`);
  return shown.map((loss) => `${name}: ${loss}`);
}
