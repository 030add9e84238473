import { queryOne, type Sql } from '../../../db/database.ts';
import { groupBy } from '../../../runtime/group.ts';
import { directionOf, nativeName } from '../../../text/language-tag.ts';
import type { PolicyDocument } from './draft.ts';
import { documentPath } from './urls.ts';

/** All that is known of a published document, except its text. */
export interface PublishedDocument extends Pick<PolicyDocument, 'language' | 'title' | 'format' | 'sha256'> {
  policy_id: string;
  version: string;
  published_at: Date;
  has_summary: boolean;
  direction: 'ltr' | 'rtl';
  /** The native name of its language. */
  language_name: string;
  /** Its public address, relative to `public_baseurl`. */
  path: string;
}

export interface PublishedVersion {
  policy_id: string;
  version: string;
  /** The one in the default language comes first. */
  documents: [PublishedDocument, ...PublishedDocument[]];
}

/** Versions are only ever added, so their number tells whether a copy of them is stale. */
export const COUNT_PUBLISHED = 'SELECT count(*) FROM policy_versions WHERE published_at IS NOT NULL';

/** Every version that was in force, or had been, at one moment. Scheduled versions are not among them. */
export class Published {
  readonly count: number;
  readonly #byPolicy: Map<string, PublishedVersion[]>;

  constructor(versions: PublishedVersion[]) {
    this.count = versions.length;
    this.#byPolicy = groupBy(versions, ({ policy_id }) => policy_id);
  }

  /** Oldest first. */
  versionsOf(policyId: string): PublishedVersion[] {
    return this.#byPolicy.get(policyId) ?? [];
  }

  /** The version of that name, or with none given, the newest. */
  find(policyId: string, version?: string): PublishedVersion | undefined {
    return this.versionsOf(policyId).findLast((each) => version === undefined || each.version === version);
  }

  /** Each policy's newest version. */
  current(): PublishedVersion[] {
    return [...this.#byPolicy.values()].flatMap((versions) => versions.slice(-1));
  }
}

/** Keeps what is published in memory, and reads it again when any replica has published more. */
export class PublishedCache {
  #known = new Published([]);
  #reading: Promise<Published> | undefined;

  constructor(private readonly sql: Sql) {}

  /** The copy that was last read. It may lack the newest versions. */
  get known(): Published {
    return this.#known;
  }

  async fresh(): Promise<Published> {
    return this.atLeast((await queryOne<{ count: number }>(this.sql, COUNT_PUBLISHED)).count);
  }

  /** For a caller that has put `COUNT_PUBLISHED` into a query of its own, to save a round trip. */
  async atLeast(count: number): Promise<Published> {
    // A read that is under way may have begun before that count was taken.
    for (let reads = 0; reads < 2 && this.#known.count < count; reads++) {
      this.#reading ??= readPublished(this.sql).finally(() => (this.#reading = undefined));
      this.#known = await this.#reading;
    }
    return this.#known;
  }
}

async function readPublished(sql: Sql): Promise<Published> {
  const rows = await sql.query<Omit<PublishedDocument, 'direction' | 'language_name' | 'path'>>(
    `SELECT policy_id, version, v.published_at, d.language, d.title, d.format, d.sha256,
            coalesce(d.summary, '') <> '' AS has_summary
     FROM policy_versions v JOIN documents d USING (policy_id, version)
     WHERE v.published_at IS NOT NULL ORDER BY v.position, d.language <> v.default_language, d.language`,
  );
  const documents = rows.map((row) => ({
    ...row,
    direction: directionOf(row.language),
    language_name: nativeName(row.language),
    path: documentPath(row.policy_id, row.version, row.language),
  }));
  const groups = groupBy(documents, ({ policy_id, version }) => `${policy_id}\0${version}`).values();
  const versions = [...groups] as PublishedVersion['documents'][];
  return new Published(
    versions.map((all) => ({ policy_id: all[0].policy_id, version: all[0].version, documents: all })),
  );
}
