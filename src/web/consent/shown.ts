import {
  CONFIG_POLICY_ID,
  type Published,
  type PublishedCache,
  type PublishedDocument,
} from '../../core/policies/index.ts';
import { documentField, type Fields } from '../page/fields.ts';
import type { Preferences } from '../page/languages.ts';
import { Refusal } from './problem.ts';

/** The documents that a submitted form showed. If any is not published, the whole form is refused. */
export async function documentsShown(
  cache: PublishedCache,
  fields: Fields,
  preferences: Preferences,
): Promise<PublishedDocument[]> {
  // Another replica may have served the form, with a version that this one has not yet read.
  const documents =
    named(cache.known, fields, preferences) ?? named(await cache.fresh(), fields, preferences);
  if (!documents) throw new Refusal('unknownVersion');
  const policies = new Set(documents.map(({ policy_id }) => policy_id));
  if (policies.size < documents.length) throw new Refusal('malformed');
  return documents;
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
