import pg from 'pg';
import type { Progress } from './connection.ts';
import type { Session } from './hosts.ts';
import { logIn, logOut, withDeadline, type Deadline } from './login.ts';
import type { Settings } from './settings.ts';

// A process that waits for its client, while the client waits for it, has lost the connection.
const FIND_STATEMENT = `SELECT current_setting('track_activities')::boolean AS tracked,
  EXISTS (SELECT FROM pg_stat_activity WHERE state = 'active' AND starts_with(query, $1)
            AND wait_event_type IS DISTINCT FROM 'Client') AS running`;

/** Asks a session's server, over a new connection, whether it is running the statement that starts with `tag`. */
export async function askProgress(
  settings: Settings,
  { host, direct }: Session,
  tag: string,
  deadline: Deadline,
): Promise<Progress> {
  let client: pg.Client;
  try {
    client = await logIn(settings, host, deadline);
  } catch (error) {
    // A refusal, such as "too many connections", comes from a server that is alive.
    return error instanceof pg.DatabaseError ? 'unknown' : 'lost';
  }
  try {
    const { rows } = await withDeadline(client, deadline, () =>
      client.query<{ tracked: boolean; running: boolean }>(FIND_STATEMENT, [tag]),
    );
    if (rows[0]?.running) return 'running';
    return rows[0]?.tracked ? 'lost' : 'unknown';
  } catch (error) {
    // A pooler logs clients in by itself, and may have no server connection free until the statement ends.
    return !direct || error instanceof pg.DatabaseError ? 'unknown' : 'lost';
  } finally {
    logOut(client);
  }
}
