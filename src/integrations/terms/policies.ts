import type { Published, PublishedDocument } from '../../core/policies/index.ts';

/** `version`, and a document under each language. */
type Policy = Record<string, string | { name: string; url: string }>;

/** Each policy's newest version, in the shape that `GET /terms` shares with `m.login.terms`. */
export function policiesOf(published: Published, baseUrl: string): Record<string, Policy> {
  return Object.fromEntries(
    published.current().map(({ policy_id, version, documents }) => [
      policy_id,
      {
        version,
        ...Object.fromEntries(
          documents.map(({ language, title, path }) => [language, { name: title, url: baseUrl + path }]),
        ),
      },
    ]),
  );
}

/** The published documents among these URLs, older versions included. Clients also send other servers' URLs. */
export function documentsAt(published: Published, baseUrl: string, urls: string[]): PublishedDocument[] {
  const byUrl = new Map(
    published
      .current()
      .flatMap(({ policy_id }) => published.versionsOf(policy_id))
      .flatMap(({ documents }) => documents)
      .map((document) => [baseUrl + document.path, document]),
  );
  return urls.flatMap((url) => byUrl.get(url) ?? []);
}
