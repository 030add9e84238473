import { CONFIG_POLICY_ID, type Published, type PublishedDocument } from '../../core/policies/index.ts';
import { documentField, type Fields } from '../page/fields.ts';
import { languagesOf, type Preferences } from '../page/languages.ts';
import { Refusal } from '../page/problem.ts';
import type { PageTools } from './tools.ts';

/**
 * Returns the documents that a submitted form showed, and the language for the user's notices. If any document is
 * not published, the whole form is refused.
 */
export async function readAgreement(
  { cache, layout }: PageTools,
  fields: Fields,
  preferences: Preferences,
): Promise<{ documents: PublishedDocument[]; language: string | undefined }> {
  // Another replica may have served the form, with a version that this one has not yet read.
  const documents =
    named(cache.known, fields, preferences) ?? named(await cache.fresh(), fields, preferences);
  if (!documents) throw new Refusal('unknownVersion');
  const policies = new Set(documents.map(({ policy_id }) => policy_id));
  if (policies.size < documents.length) throw new Refusal('malformed');
  // A mere default is no choice, and must not replace a language that is already known for the user.
  const offered = [...languagesOf(documents), ...layout.locales.languages];
  return { documents, language: preferences.chosen ?? preferences.among(offered) };
}

function named(
  published: Published,
  { v, documents }: Fields,
  preferences: Preferences,
): PublishedDocument[] | undefined {
  if (documents.length === 0) {
    // A version's languages never change, so the same preferences give the document that GET gave.
    const version = published.find(CONFIG_POLICY_ID, v);
    return version && [preferences.documentOf(version)];
  }
  const found = documents.flatMap((field) => {
    const version = published.find(...policyAndVersion(field));
    return version?.documents.find((document) => documentField(document) === field) ?? [];
  });
  return found.length === documents.length ? found : undefined;
}

function policyAndVersion(field: string): [string, string] {
  try {
    const [policyId = '', version = ''] = field.split('/').map(decodeURIComponent);
    return [policyId, version];
  } catch {
    throw new Refusal('malformed');
  }
}
