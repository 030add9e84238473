import type { Config } from '../../config/load.ts';
import { agree, type AgreeParts } from '../../core/ledger/index.ts';
import type { Log } from '../../runtime/log.ts';
import type { Published, PublishedDocument } from '../../core/policies/index.ts';
import { unauthorized } from './authentication.ts';
import { acceptancesOf, sameVersion } from './history.ts';
import { documentsAt } from './policies.ts';

export interface AcceptParts extends AgreeParts {
  config: Config;
  log: Log;
  wake: () => void;
}

/** Records the agreements that are new among these URLs. Clients send again whatever they once accepted. */
export async function acceptUrls(
  parts: AcceptParts,
  published: Published,
  userId: string,
  urls: string[],
): Promise<void> {
  const { db, config, log, wake } = parts;
  const given = await acceptancesOf(db, userId);
  const documents: PublishedDocument[] = [];
  for (const document of documentsAt(published, config.public_baseurl, urls)) {
    const same = sameVersion(document);
    const isNewest = published.find(document.policy_id)?.version === document.version;
    // No client shows an older version again, so its URL cannot undo a withdrawal.
    const isRepeat = given.some((each) => same(each) && (each.stands || !isNewest));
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
