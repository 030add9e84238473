import { DomUtils, parseDocument } from 'htmlparser2';
import { LRUCache } from 'lru-cache';
import { queryOne, type Sql } from '../../db/database.ts';
import {
  compileTemplate,
  plainText,
  renderMarkup,
  type PolicyDocument,
  type PublishedDocument,
  type Rendering,
  type Template,
  type TemplateVariables,
} from '../../core/policies/index.ts';

export interface Text {
  /** Safe HTML for Herald's layout. For a template, the words of its public view. */
  body: string;
  /** The same, for a page that holds several documents. */
  nested: string;
  /** Safe HTML, or empty. */
  summary: string;
  /** The opening words, for a preview card. */
  description: string;
  /** An admin's template for a whole page. */
  template?: Template;
  /** False if a script or a frame supplies the words, so that only the template's own page can show them. */
  shareable: boolean;
}

type Row = Pick<PolicyDocument, 'source' | 'includes'> & { summary: string | null; rendering: Rendering };

const CACHED_CHARACTERS = 16_000_000;
const DESCRIPTION_LENGTH = 200;
const CONTROLS = new Set(['button', 'select', 'textarea', 'nav', 'template']);

/** Published documents never change, so each is read and rendered once. */
export class Texts {
  readonly #cache: LRUCache<string, Text, PublishedDocument>;

  constructor(sql: Sql) {
    this.#cache = new LRUCache({
      maxSize: CACHED_CHARACTERS,
      sizeCalculation: ({ body, summary }) => 2 * body.length + summary.length + 1000,
      // Otherwise a read that is evicted before it ends would fail its request.
      ignoreFetchAbort: true,
      async fetchMethod(_path, _stale, { context: document }): Promise<Text> {
        const row = await queryOne<Row>(
          sql,
          `SELECT source, includes, summary, rendering FROM documents
           WHERE (policy_id, version, language) = ($1, $2, $3)`,
          [document.policy_id, document.version, document.language],
        );
        return prepare(document, row);
      },
    });
  }

  of(document: PublishedDocument): Promise<Text> {
    return this.#cache.forceFetch(document.path, { context: document });
  }
}

export function publicVariables(version: string): TemplateVariables {
  return { user: '', userhmac: null, version, has_consented: false, public_version: true };
}

/** What an admin's page says, as safe HTML without its own controls. */
export function wordsOf(page: string, { title }: PublishedDocument): string {
  const tree = parseDocument(page);
  for (const control of DomUtils.findAll(({ name }) => CONTROLS.has(name), tree)) {
    DomUtils.removeElement(control);
  }
  const html = DomUtils.getOuterHTML(tree);
  const { heading = title, body } = renderMarkup('html', html);
  return heading === title ? body : renderWhole('html', html);
}

/** Lowers the headings of safe HTML by a level, and keeps its anchors apart from another document's. */
export function nest(body: string, { policy_id }: PublishedDocument): string {
  const prefix = `${encodeURIComponent(policy_id)}:`;
  return body.replace(/<[^>]+>/g, (tag) =>
    tag
      .replace(
        /^(<\/?h)([1-5])/,
        (_all, start: string, level: string) => `${start}${Math.max(+level + 1, 3)}`,
      )
      .replace(/ (?:id|name)="| href="#(?!")/g, (start) => start + prefix),
  );
}

function prepare(document: PublishedDocument, { source, includes, summary, rendering }: Row): Text {
  const { format, language, version } = document;
  const withBody = (body: string): Omit<Text, 'shareable'> => ({
    body,
    nested: nest(body, document),
    summary: summary ? nest(renderWhole('markdown', summary, rendering), document) : '',
    description: openingOf(body),
  });
  if (format !== 'template')
    return { ...withBody(renderMarkup(format, source, rendering).body), shareable: true };

  const files = new Map(Object.entries(includes));
  const template = compileTemplate(
    `${language}/${version}.html`,
    source,
    (name) => files.get(name),
    rendering,
  );
  const page = template(publicVariables(version));
  const body = wordsOf(page, document);
  const framed = /<(iframe|object|embed)\b/i.test(page);
  const scripted = /<script\b/i.test(page) && plainText(body).length < DESCRIPTION_LENGTH;
  return { ...withBody(body), template, shareable: !framed && !scripted };
}

export function renderWhole(format: 'markdown' | 'html', source: string, rendering?: Rendering): string {
  // The rule keeps an opening heading from being taken for a title and dropped.
  return renderMarkup(format, `<hr>\n\n${source}`, rendering).body.replace(/^<hr ?\/?>/, '');
}

function openingOf(body: string): string {
  // Lists and tables make no sense run together, so they serve only where there is no paragraph.
  const textOf = (html: string): string => plainText(html.replace(/<\/(p|li|t[dh]|div)>|<br\b/g, ' $&'));
  const text = textOf(body.match(/<p\b.*?<\/p>/gs)?.join('') ?? '') || textOf(body);
  if (text.length <= DESCRIPTION_LENGTH) return text;
  return `${text.slice(0, DESCRIPTION_LENGTH).replace(/ \S{0,30}$|[\uD800-\uDBFF]$/, '')}…`;
}
