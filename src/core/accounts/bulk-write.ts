// One transaction for 100,000 users would keep the consent page waiting. So a large change is made in three steps:
//   1. Its rows are staged, where they have no effect. After a crash here, they are thrown away.
//   2. One small commit confirms it.
//   3. Its rows are written, a piece per transaction. After a crash here, `bulkWriteTask` writes the rest.
import { queryOne, type Database, type Sql } from '../../db/database.ts';
import { addUp, piecesOf, rowsPerPiece, sharesOneConnection } from '../../db/pieces.ts';
import { analyzeGrownTables } from '../../db/statistics.ts';
import { HeraldError, messageOf } from '../../runtime/errors.ts';
import type { Task } from '../../jobs/task.ts';
import { withAudiencesLocked } from './store.ts';

// A user who agrees on the page waits for the piece that they are in.
const USERS_PER_PIECE = 500;
const LEFT_BEHIND = `state = 'abandoned' OR (state <> 'writing' AND touched_at < now() - interval '1 hour')`;
const NEXT_TO_RESUME = `SELECT id, state FROM bulk_writes WHERE state = 'writing' OR ${LEFT_BEHIND}
  ORDER BY state <> 'writing' LIMIT 1`;

export type BulkKind = 'consent import' | 'account import' | 'named notice';
export type Counts = Record<string, number>;

export interface UnfinishedWrite {
  kind: BulkKind;
  percent_done: number;
}

interface ConfirmedWrite {
  id: number;
  kind: BulkKind;
  details: never;
  next_piece: number;
  counts: Counts;
}

interface UserRow {
  user_id: string;
}

export interface BulkWriter<Row extends UserRow = never, Details = never> {
  kind: BulkKind;
  /**
   * Writes one piece, under `lockAudiences`. Rows and details may have been through JSON, and rows may be in
   * any order. It must not refuse a row: by now, other pieces are committed.
   */
  write(sql: Sql, rows: Row[], details: Details): Promise<Counts>;
}

/** In SQL: a confirmed import has yet to reach this user. */
export function awaitsImport(userId: string): string {
  return `EXISTS (SELECT FROM bulk_write_rows staged JOIN bulk_writes w ON w.id = staged.write_id
    WHERE staged.user_id = ${userId} AND w.state = 'writing' AND w.kind IN ('consent import', 'account import') OFFSET 0)`;
}

/** Cuts a list of users into pieces that one statement or transaction can handle. */
export function inPieces<Row>(db: Sql, rows: Row[]): Row[][] {
  return piecesOf(rows, rowsPerPiece(db, USERS_PER_PIECE));
}

/** Writes one row per user, all or none, and returns the writer's counts. */
export async function writeInBulk<Row extends UserRow, Details>(
  db: Database,
  writer: BulkWriter<Row, Details>,
  rows: Row[],
  details: Details,
): Promise<Counts> {
  await finishEarlier(db, writer);
  const pieces = inPieces(db, rows);
  if (pieces.length <= 1) return withAudiencesLocked(db, (sql) => writer.write(sql, rows, details));
  const id = await stage(db, writer.kind, pieces);
  await confirm(db, id, details);
  return finish(db, writer, id);
}

/** Returns the counts that `writeInBulk` would, by writing each piece and undoing it. `inspect` runs in between. */
export async function dryRunInBulk<Row extends UserRow, Details>(
  db: Database,
  writer: BulkWriter<Row, Details>,
  rows: Row[],
  details: Details,
  inspect?: (sql: Sql, piece: Row[]) => Promise<void>,
): Promise<Counts> {
  await finishEarlier(db, writer);
  let counts: Counts = {};
  for (const piece of inPieces(db, rows)) {
    await withAudiencesLocked(db, async (sql) => {
      await sql.script('SAVEPOINT dry_run');
      counts = addUp(counts, await writer.write(sql, piece, details));
      await inspect?.(sql, piece);
      await sql.script('ROLLBACK TO dry_run');
    });
  }
  return counts;
}

/** Returns the id for `confirm`. The column is jsonb, so text that PostgreSQL cannot hold is refused here, in time. */
export async function stage(db: Database, kind: BulkKind, pieces: UserRow[][]): Promise<number> {
  const { id } = await queryOne<{ id: number }>(
    db,
    'INSERT INTO bulk_writes (kind, pieces) VALUES ($1, $2) RETURNING id',
    [kind, pieces.length],
  );
  for (const [piece, rows] of pieces.entries()) {
    await db.query(
      `INSERT INTO bulk_write_rows (user_id, write_id, piece, data)
       SELECT data ->> 'user_id', $1, $2, data FROM jsonb_array_elements($3::text::jsonb) data`,
      [id, piece, JSON.stringify(rows)],
    );
  }
  return id;
}

/** Once this is committed, every staged row will be written. */
export async function confirm(sql: Sql, id: number, details: unknown): Promise<void> {
  const confirmed = await sql.query(
    `UPDATE bulk_writes SET state = 'writing', details = $2::text::jsonb WHERE id = $1 AND state = 'staging' RETURNING 1`,
    [id, JSON.stringify(details)],
  );
  if (confirmed.length === 0)
    throw new HeraldError('Storing the rows took over an hour, so nothing was changed. Try again.', {
      status: 503,
    });
}

/** Writes the pieces of a confirmed write. `bulkWriteTask` may write some of them, so the counts are stored. */
export async function finish(db: Database, writer: BulkWriter, id: number): Promise<Counts> {
  try {
    for (;;) {
      const { state, counts } = await queryOne<{ state: string; counts: Counts }>(
        db,
        'SELECT state, counts FROM bulk_writes WHERE id = $1',
        [id],
      );
      if (state === 'done') return counts;
      await writeNextPiece(db, [writer]);
    }
  } catch (cause) {
    throw new HeraldError(
      `The ${writer.kind} is stored, but was interrupted: ${messageOf(cause)}. ` +
        'Herald will finish it by itself, and `herald status` lists it until then.',
      { status: 503, cause },
    );
  }
}

export function bulkWriteTask({ db, wake }: { db: Database; wake: () => void }, writers: BulkWriter[]): Task {
  async function run(): Promise<boolean> {
    if (!(await resumeBulkWrites(db, writers))) return false;
    await analyzeGrownTables(db);
    wake();
    return true;
  }
  return {
    name: 'bulk_writes',
    title: 'Finishing imports and notices to long lists',
    due: [NEXT_TO_RESUME],
    run,
  };
}

/** One step of finishing confirmed writes, or of removing what others left behind. Returns whether it did any. */
export async function resumeBulkWrites(db: Database, writers: BulkWriter[]): Promise<boolean> {
  const [next] = await db.query<{ id: number; state: string }>(NEXT_TO_RESUME);
  if (!next) return false;
  await (next.state === 'writing' ? writeNextPiece(db, writers) : discardPiece(db, next.id));
  return true;
}

/** The confirmed writes that are not finished, oldest first. */
export function unfinishedWrites(sql: Sql): Promise<UnfinishedWrite[]> {
  return sql.query(
    `SELECT kind, 100 * next_piece / pieces AS percent_done FROM bulk_writes WHERE state = 'writing' ORDER BY id`,
  );
}

/** So that the later of two files wins, and its counts allow for the earlier. */
async function finishEarlier(db: Database, writer: BulkWriter): Promise<void> {
  while (await writeNextPiece(db, [writer]));
}

/** From the oldest confirmed write that these writers can do. Returns false if there is none. */
function writeNextPiece(db: Database, writers: BulkWriter[]): Promise<boolean> {
  return withAudiencesLocked(db, async (sql) => {
    const [write] = await sql.query<ConfirmedWrite>(
      `SELECT id, kind, details, next_piece, counts FROM bulk_writes
       WHERE state = 'writing' AND kind = ANY ($1) ORDER BY id LIMIT 1`,
      [writers.map(({ kind }) => kind)],
    );
    const writer = writers.find(({ kind }) => kind === write?.kind);
    if (!write || !writer) return false;
    const taken = await sql.query<{ data: never }>(
      'DELETE FROM bulk_write_rows WHERE write_id = $1 AND piece = $2 RETURNING data',
      [write.id, write.next_piece],
    );
    const rows = taken.map(({ data }) => data);
    const counts = await writer.write(sql, rows, write.details);
    const { state } = await queryOne<{ state: string }>(
      sql,
      `UPDATE bulk_writes SET counts = $2::text::jsonb, next_piece = next_piece + 1, touched_at = now(),
         state = CASE WHEN next_piece + 1 = pieces THEN 'done' ELSE state END
       WHERE id = $1 RETURNING state`,
      [write.id, JSON.stringify(addUp(write.counts, counts))],
    );
    if (state === 'done' && sharesOneConnection(db)) await freeSpace(sql);
    return true;
  });
}

function discardPiece(db: Database, id: number): Promise<void> {
  return db.transaction(async (sql) => {
    const [write] = await sql.query<{ piece: number; pieces: number }>(
      `UPDATE bulk_writes SET state = 'abandoned', next_piece = next_piece + 1
       WHERE id = $1 AND (${LEFT_BEHIND}) RETURNING next_piece - 1 AS piece, pieces`,
      [id],
    );
    if (!write) return;
    await sql.query('DELETE FROM bulk_write_rows WHERE write_id = $1 AND piece = $2', [id, write.piece]);
    if (write.piece + 1 >= write.pieces) await sql.query('DELETE FROM bulk_writes WHERE id = $1', [id]);
  });
}

/** The embedded database has no autovacuum. On a server, TRUNCATE would wait for a running backup. */
async function freeSpace(sql: Sql): Promise<void> {
  const others = await sql.query(`SELECT FROM bulk_writes WHERE state <> 'done'`);
  if (others.length === 0) await sql.script('TRUNCATE bulk_write_rows');
}
