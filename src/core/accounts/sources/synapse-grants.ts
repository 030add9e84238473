// What a read-only role needs in Synapse's database, and which of that a role has.
import type { Sql } from '../../../db/database.ts';

interface Grant {
  table: string;
  columns: string[];
  /** Completes "Herald cannot see ...". */
  shows: string;
}

/** Only `users` is required. Columns that an older Synapse lacks have a grant of their own, which may fail alone. */
export const SYNAPSE_GRANTS = {
  users: {
    table: 'users',
    columns: [
      'name',
      'creation_ts',
      'is_guest',
      'deactivated',
      'appservice_id',
      'user_type',
      'consent_version',
      'consent_ts',
      'consent_server_notice_sent',
    ],
    shows: 'accounts',
  },
  locked: { table: 'users', columns: ['locked'], shows: 'who is locked' },
  suspended: { table: 'users', columns: ['suspended'], shows: 'who is suspended' },
  ignored_users: {
    table: 'ignored_users',
    columns: ['ignorer_user_id', 'ignored_user_id'],
    shows: 'who ignores the notices user',
  },
  profiles: { table: 'profiles', columns: ['full_user_id', 'displayname'], shows: 'display names' },
  devices: { table: 'devices', columns: ['user_id', 'last_seen'], shows: 'when each device was last used' },
  user_ips: { table: 'user_ips', columns: ['user_id', 'last_seen'], shows: 'who has just come back' },
  user_threepids: {
    table: 'user_threepids',
    columns: ['user_id', 'medium', 'address', 'validated_at'],
    shows: 'email addresses',
  },
} satisfies Record<string, Grant>;

export type GrantName = keyof typeof SYNAPSE_GRANTS;

/** `absent`: the database has no such columns, so no grant would help. */
export type Access = Record<GrantName, 'granted' | 'denied' | 'absent'>;

export function grantStatement(name: GrantName, role: string): string {
  const { columns, table } = SYNAPSE_GRANTS[name];
  return `GRANT SELECT (${columns.join(', ')}) ON ${table} TO ${role};`;
}

export async function readAccess(sql: Sql): Promise<Access> {
  const rows = await sql.query<{ name: GrantName; access: Access[GrantName] }>(
    `SELECT g.key AS name,
       CASE WHEN count(a.attnum) < count(*) THEN 'absent'
            WHEN bool_and(has_column_privilege(a.attrelid, a.attnum, 'SELECT')) THEN 'granted'
            ELSE 'denied' END AS access
     FROM json_each($1::text::json) g CROSS JOIN json_array_elements_text(g.value -> 'columns') c
       LEFT JOIN pg_attribute a ON a.attrelid = to_regclass(g.value ->> 'table') AND a.attname = c::name
     GROUP BY g.key`,
    [JSON.stringify(SYNAPSE_GRANTS)],
  );
  return Object.fromEntries(rows.map(({ name, access }) => [name, access])) as Access;
}

export function deniedGrants(access: Access): GrantName[] {
  return (Object.keys(SYNAPSE_GRANTS) as GrantName[]).filter((name) => access[name] === 'denied');
}
