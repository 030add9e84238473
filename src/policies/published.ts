import type { Sql } from '../db/database.ts';
import type { PolicyDocument } from './draft.ts';
import { directionOf } from './language.ts';
import { renderMarkup } from './markup.ts';
import { compileTemplate, type Template } from './template.ts';

/** A published document, ready to show. */
export interface PublishedDocument extends Pick<PolicyDocument, 'language' | 'title' | 'sha256'> {
  policy_id: string;
  version: string;
  /** The policy's name. */
  name: string;
  published_at: Date;
  direction: 'ltr' | 'rtl';
  /** Safe HTML for Herald's layout, or an admin's template for the whole page. */
  content: string | Template;
}

type Row = PolicyDocument & Pick<PublishedDocument, 'policy_id' | 'version' | 'name' | 'published_at'>;

/** Published documents never change, so each is read and compiled once. */
export class PublishedDocuments {
  readonly #sql: Sql;
  readonly #prepared = new Map<string, PublishedDocument>();

  constructor(sql: Sql) {
    this.#sql = sql;
  }

  /** A version's document in its default language. A miss is not kept: another replica may publish it next. */
  async find(policyId: string, version: string): Promise<PublishedDocument | undefined> {
    const key = `${policyId}\0${version}`;
    const known = this.#prepared.get(key);
    if (known) return known;
    const [row] = await this.#sql.query<Row>(
      `SELECT d.*, v.name, v.published_at FROM policy_versions v JOIN documents d USING (policy_id, version)
       WHERE policy_id = $1 AND version = $2 AND d.language = v.default_language AND v.published_at IS NOT NULL`,
      [policyId, version],
    );
    if (!row) return undefined;
    const document = prepare(row);
    this.#prepared.set(key, document);
    return document;
  }
}

function prepare({ format, source, includes, ...facts }: Row): PublishedDocument {
  const files = new Map(Object.entries(includes));
  const content =
    format === 'template'
      ? compileTemplate(`${facts.language}/${facts.version}.html`, source, (name) => files.get(name))
      : renderMarkup(format, source).body;
  return { ...facts, direction: directionOf(facts.language), content };
}
