import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pino } from 'pino';
import { openDatabase } from '../../src/db/open.ts';
import { ROOT } from '../run.js';
import { describeSchema } from './describe.ts';

// The embedded database's version is pinned, so it words the schema alike on every machine.
const folder = mkdtempSync(join(tmpdir(), 'herald-schema-'));
const db = await openDatabase(folder, pino({ level: 'silent' }));
try {
  writeFileSync(join(ROOT, 'src/db/schema.sql'), await describeSchema(db));
  console.log('Wrote src/db/schema.sql');
} finally {
  await db.close();
  rmSync(folder, { recursive: true });
}
