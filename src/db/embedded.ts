import { existsSync, mkdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { PGlite, type Transaction } from '@electric-sql/pglite';
import { HeraldError } from '../errors.ts';
import type { Database, Sql } from './database.ts';
import { lockFolder } from './folder-lock.ts';

/** PostgreSQL cannot open another major version's files, so the PGlite release is pinned to this one. */
export const EMBEDDED_MAJOR = '19';

export async function openEmbedded(folder: string): Promise<Database> {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const unlock = await lockFolder(folder);
  const engine = await startEngine(folder).catch(async (error: unknown) => {
    await unlock();
    throw error;
  });
  return {
    driver: 'embedded',
    ...statements(engine),
    transaction: (work) => engine.transaction((transaction) => work(statements(transaction))),
    async close(): Promise<void> {
      await engine.close();
      await unlock();
    },
  };
}

async function startEngine(folder: string): Promise<PGlite> {
  const data = join(folder, 'postgres');
  if (!existsSync(data)) {
    // Made aside and then renamed, so that a kill during the first start leaves no half-made database.
    const draft = `${data}.new`;
    rmSync(draft, { recursive: true, force: true });
    await (await PGlite.create(draft)).close();
    renameSync(draft, data);
  }
  const major = readFileSync(join(data, 'PG_VERSION'), 'utf8').trim();
  if (major !== EMBEDDED_MAJOR) {
    throw new HeraldError(
      `${folder} holds PostgreSQL ${major} files, and this Herald embeds PostgreSQL ${EMBEDDED_MAJOR}. ` +
        'Open it with the Herald release that wrote it.',
    );
  }
  return PGlite.create(data);
}

function statements(engine: PGlite | Transaction): Sql {
  return {
    query: async <Row>(text: string, values: readonly unknown[] = []) =>
      (await engine.query<Row>(text, [...values])).rows,
    script: async (text) => void (await engine.exec(text)),
  };
}
