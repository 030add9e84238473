import type { Sql } from '../../db/database.ts';
import { CONFIG_POLICY_ID, isNewer } from '../../core/policies/index.ts';
import { meetsRequirement } from '../../core/consent/index.ts';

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

/** Those among these users who have an agreement, not withdrawn, that is as good as the target. */
export async function whoMeets(sql: Sql, { floor, published }: Target, userIds: string[]): Promise<string[]> {
  const not_met_by = published.filter((version) => isNewer(floor, version, published));
  const met_by = [floor, ...published.filter((version) => !not_met_by.includes(version))];
  const values: unknown[] = [userIds, CONFIG_POLICY_ID];
  const rows = await sql.query<{ user_id: string }>(
    `SELECT DISTINCT user_id FROM agreements g
     WHERE user_id = ANY ($1) AND policy_id = $2 AND ${meetsRequirement({ version: floor, met_by, not_met_by }, values)}`,
    values,
  );
  return rows.map(({ user_id }) => user_id);
}
