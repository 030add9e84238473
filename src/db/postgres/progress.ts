import pg from 'pg';
import type { Hosts, Session } from './hosts.ts';
import { logIn, logOut, withDeadline } from './login.ts';

/** What a second connection can find out about a statement. */
export type Progress = 'running' | 'unknown' | 'lost';

// A process that waits for its client, while the client waits for it, has lost the connection.
const FIND_STATEMENT = `SELECT current_setting('track_activities')::boolean AS tracked,
  EXISTS (SELECT FROM pg_stat_activity WHERE state = 'active' AND starts_with(query, $1)
            AND wait_event_type IS DISTINCT FROM 'Client') AS running`;

/** Asks a session's server, over a new connection, whether it is running the statement that starts with `tag`. */
export async function askProgress(
  { settings, deadline }: Hosts,
  session: Session,
  tag: string,
): Promise<Progress> {
  let client: pg.Client | undefined;
  try {
    const other = (client = await logIn(settings, session.host, deadline));
    const find = (): Promise<pg.QueryResult<{ tracked: boolean; running: boolean }>> =>
      other.query(FIND_STATEMENT, [tag]);
    const [found] = (await withDeadline(other, deadline, find)).rows;
    return found?.running ? 'running' : found?.tracked ? 'lost' : 'unknown';
  } catch (error) {
    // A refusal, such as "too many connections", comes from a server that is alive. A pooler logs clients in by
    // itself, and may have no server connection free until the statement ends.
    return error instanceof pg.DatabaseError || (client && !session.direct) ? 'unknown' : 'lost';
  } finally {
    if (client) logOut(client);
  }
}
