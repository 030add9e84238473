import { queryOne, type Sql } from './database.ts';

export interface Table {
  name: string;
  columns: { name: string; type: string }[];
}

/** Herald's tables in the order they were made, which puts each after those it refers to. */
export function readTables(sql: Sql): Promise<Table[]> {
  return sql.query(
    `SELECT c.relname AS name,
       json_agg(json_build_object('name', a.attname, 'type', format_type(a.atttypid, a.atttypmod))
                ORDER BY a.attnum) AS columns
     FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
     WHERE c.relkind = 'r' AND c.relnamespace = current_schema()::regnamespace AND c.relname <> 'migrations'
     GROUP BY c.oid, c.relname
     ORDER BY EXISTS (SELECT FROM pg_constraint WHERE conrelid = c.oid AND contype = 'f'), c.oid`,
  );
}

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** What decides whether Herald may make its tables here. `database` and `role` are quoted for use in SQL. */
export function readOwnership(
  sql: Sql,
): Promise<{ mayCreateTables: boolean; isSynapses: boolean; database: string; role: string }> {
  return queryOne(
    sql,
    `SELECT coalesce(has_schema_privilege(current_schema(), 'CREATE'), false) AS "mayCreateTables",
       to_regclass('event_json') IS NOT NULL AS "isSynapses",
       quote_ident(current_database()) AS database, quote_ident(current_user) AS role`,
  );
}
