import type { Sql } from '../../db/database.ts';
import { CONFIG_POLICY_ID } from '../../policies/configured.ts';
import { compareVersions, versionKey } from '../../policies/version.ts';

/** Synapse's configured version, the only one that lifts its block, and the agreements that are as good. */
export interface Target {
  version: string;
  /** The oldest version that will do: earlier than `version` if that is a minor one. */
  floor: string;
  /** In publication order. */
  published: string[];
}

export function publishedVersions(sql: Sql): Promise<{ version: string; asks: boolean }[]> {
  return sql.query(
    `SELECT version, asks FROM policy_versions WHERE policy_id = $1 AND published_at IS NOT NULL
     ORDER BY position`,
    [CONFIG_POLICY_ID],
  );
}

export async function targetFor(sql: Sql, version: string): Promise<Target> {
  const versions = await publishedVersions(sql);
  const published = versions.map((each) => each.version);
  const floor = versions.slice(0, published.indexOf(version) + 1).findLast(({ asks }) => asks);
  return { version, floor: floor?.version ?? version, published };
}

/** By publication where Herald published both, and otherwise naturally. */
export function isNewer(version: string, than: string, published: string[]): boolean {
  const [left, right] = [published.indexOf(version), published.indexOf(than)];
  return left >= 0 && right >= 0 ? left > right : compareVersions(version, than) > 0;
}

/** Those among these users who have an agreement, not withdrawn, that is as good as the target. */
export async function whoMeets(sql: Sql, { floor, published }: Target, userIds: string[]): Promise<string[]> {
  const older = published.filter((version) => isNewer(floor, version, published));
  const rows = await sql.query<{ user_id: string }>(
    `SELECT DISTINCT user_id FROM agreements
     WHERE user_id = ANY ($1) AND policy_id = $2 AND version <> ALL ($3)
       AND (version = ANY ($4) OR version_key >= $5)`,
    [userIds, CONFIG_POLICY_ID, older, published, versionKey(floor)],
  );
  return rows.map(({ user_id }) => user_id);
}
