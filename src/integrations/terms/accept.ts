import type { Config } from '../../config/load.ts';
import { agree, type LedgerEntry, type LedgerParts } from '../../core/ledger/index.ts';
import type { Published, PublishedDocument } from '../../core/policies/index.ts';
import type { Sql } from '../../db/database.ts';
import type { Log } from '../../runtime/log.ts';
import { unauthorized } from './authentication.ts';

export type TermsParts = LedgerParts & { config: Config; log: Log };
type Version = Pick<LedgerEntry, 'policy_id' | 'version'>;
export type PastAgreement = Version & Pick<LedgerEntry, 'language'> & { withdrawn: boolean };

/** Records the agreements that are new among these URLs. Clients send again whatever they once accepted. */
export async function acceptUrls(
  parts: TermsParts,
  published: Published,
  userId: string,
  urls: string[],
): Promise<void> {
  const { db, config, log, wake } = parts;
  const given = await agreementsOf(db, userId);
  const documents: PublishedDocument[] = [];
  for (const document of documentsAt(published, config.public_baseurl, urls)) {
    const same = sameVersion(document);
    const isNewest = published.find(document.policy_id)?.version === document.version;
    // No client shows an older version again, so its URL cannot undo a withdrawal.
    const isRepeat = given.some((each) => same(each) && (!each.withdrawn || !isNewest));
    if (!isRepeat && !documents.some(same)) documents.push(document);
  }
  if (documents.length === 0) return;

  // The default language says nothing about the user: clients fall back on it.
  const language = documents.findLast(
    (document) => published.find(document.policy_id, document.version)?.documents[0] !== document,
  )?.language;
  if (!(await agree(parts, { userId, documents, method: 'terms_api', language }))) {
    throw unauthorized('The account no longer exists.');
  }
  log.info({ user_id: userId, documents: documents.map(({ path }) => path) }, 'Agreement recorded');
  wake();
}

/** The published documents among these URLs, older versions included. Clients also send other servers' URLs. */
function documentsAt(published: Published, baseUrl: string, urls: string[]): PublishedDocument[] {
  const byUrl = new Map(
    published
      .current()
      .flatMap(({ policy_id }) => published.versionsOf(policy_id))
      .flatMap(({ documents }) => documents)
      .map((document) => [baseUrl + document.path, document]),
  );
  return urls.flatMap((url) => byUrl.get(url) ?? []);
}

/** Every agreement that the user has given, oldest first. */
export function agreementsOf(sql: Sql, userId: string): Promise<PastAgreement[]> {
  return sql.query(
    `SELECT policy_id, version, language, id NOT IN (SELECT id FROM agreements WHERE user_id = $1) AS withdrawn
     FROM ledger WHERE user_id = $1 AND action = 'accept' ORDER BY id`,
    [userId],
  );
}

export function sameVersion(one: Version): (other: Version) => boolean {
  return (other) => one.policy_id === other.policy_id && one.version === other.version;
}
