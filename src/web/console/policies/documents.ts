import { nest, renderWhole, Texts, type Text } from '../../consent/texts.ts';
import type { Sql } from '../../../db/database.ts';
import { HeraldError } from '../../../runtime/errors.ts';
import {
  documentHash,
  documentPath,
  readDocument,
  renderMarkup,
  type PolicyDocument,
  type PublishedDocument,
  type StoredVersion,
  type UploadedDocument,
} from '../../../core/policies/index.ts';
import { directionOf, nativeName } from '../../../text/language-tag.ts';

type Version = Pick<StoredVersion, 'policy_id' | 'version' | 'published_at' | 'scheduled_for'>;
type Row = Pick<PolicyDocument, 'language' | 'title' | 'format' | 'source' | 'summary' | 'sha256'>;

/** A document as the consent page's templates take it, published or not. */
export interface RenderedDocument {
  document: PublishedDocument;
  source: string;
  text: Pick<Text, 'body' | 'summary' | 'shareable'>;
}

export async function renderStored(
  sql: Sql,
  version: Version,
  language: string,
  now: Date,
): Promise<RenderedDocument> {
  const row = await readDocument(sql, version.policy_id, version.version, language);
  if (!row) throw new HeraldError('This version is not in that language.', { status: 404 });
  const document = documentOf(version, row, now);
  // A fresh cache each time, since a cancelled version's number can come back with other text.
  return { document, source: row.source, text: await new Texts(sql).of(document) };
}

export function renderUploaded(
  version: Version & { name: string },
  uploaded: UploadedDocument & { language: string },
  now: Date,
): RenderedDocument {
  const { format, source, summary } = uploaded;
  const { heading = version.name, body } = renderMarkup(format, source);
  const document = documentOf(version, { ...uploaded, title: heading, sha256: documentHash(source) }, now);
  const text = {
    body,
    summary: nest(renderWhole('markdown', summary ?? '').trim(), document),
    shareable: true,
  };
  return { document, source, text };
}

/** Safe HTML for the title and the body together. */
export function withTitle({ document, text }: RenderedDocument): string {
  return `<h1>${document.title.replaceAll('&', '&amp;').replaceAll('<', '&lt;')}</h1>\n${text.body.trim()}\n`;
}

function documentOf(from: Version, row: Row, now: Date): PublishedDocument {
  const { policy_id, version } = from;
  const { language, title, format, sha256 } = row;
  return {
    ...{ policy_id, version, language, title, format, sha256 },
    published_at: from.published_at ?? from.scheduled_for ?? now,
    has_summary: Boolean(row.summary),
    direction: directionOf(language),
    language_name: nativeName(language),
    path: documentPath(policy_id, version, language),
  };
}
