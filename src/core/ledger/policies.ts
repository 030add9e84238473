import type { Sql } from '../../db/database.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { groupBy } from '../../runtime/group.ts';
import { quoted } from '../../text/csv/read.ts';

export interface KnownVersion {
  policy_id: string;
  version: string;
  /** Of its documents. */
  hashes: string[];
}

/** The versions in force, against which what an admin names is checked. */
export class KnownPolicies {
  constructor(private readonly byId: Map<string, KnownVersion[]>) {}

  has(policyId: string): boolean {
    return this.byId.has(policyId);
  }

  /** In publication order. */
  versionsOf(policyId: string): KnownVersion[] {
    return this.byId.get(policyId) ?? [];
  }

  find(policyId: string, version: string | undefined): KnownVersion | undefined {
    return this.versionsOf(policyId).find((known) => known.version === version);
  }

  /** The policy that is meant when none is named. */
  only(): string {
    const [first, ...others] = this.byId.keys();
    if (first !== undefined && others.length === 0) return first;
    throw new HeraldError(`No policy is named. ${this.choices()}${first ? ' Give --policy.' : ''}`);
  }

  unknown(policyId: string): HeraldError {
    return new HeraldError(`No policy ${quoted(policyId)} is in force. ${this.choices()}`, { status: 404 });
  }

  unpublished(policyId: string, version: string): HeraldError {
    if (!this.has(policyId)) return this.unknown(policyId);
    const versions = this.versionsOf(policyId).map((known) => known.version);
    return new HeraldError(
      `${policyId} has no published version ${quoted(version)}. The latest are: ${versions.slice(-10).join(', ')}.`,
      { status: 404 },
    );
  }

  private choices(): string {
    return this.byId.size > 0
      ? `The policies are: ${[...this.byId.keys()].join(', ')}.`
      : 'Publish one first.';
  }
}

export async function readPolicies(sql: Sql): Promise<KnownPolicies> {
  const versions = await sql.query<KnownVersion>(
    `SELECT policy_id, version,
       ARRAY(SELECT sha256 FROM documents d WHERE (d.policy_id, d.version) = (v.policy_id, v.version)) AS hashes
     FROM policy_versions v WHERE published_at IS NOT NULL ORDER BY policy_id, position`,
  );
  return new KnownPolicies(groupBy(versions, ({ policy_id }) => policy_id));
}
