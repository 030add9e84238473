import { expect, test } from '@jest/globals';
import { connectDatabase, openDatabase } from '../../src/db/open.ts';
import { TIMEOUTS } from '../../src/db/postgres/connection.ts';
import { Server } from '../../src/db/postgres/server.ts';
import { databases, silentLog } from '../harness/databases.ts';
import { queryPostgres } from '../harness/postgres.ts';

const [postgres] = databases;

async function databaseIn(encoding) {
  const url = await postgres.emptyLocation();
  const name = `in_${encoding.toLowerCase()}`;
  await queryPostgres(url, `CREATE DATABASE ${name} TEMPLATE template0 ENCODING '${encoding}'`);
  return url.replace(/\w+$/, name);
}

test('a server that is too old is refused, with both versions', async () => {
  const options = { connections: 1, timeouts: TIMEOUTS, environment: {}, oldest: 99 };
  const server = new Server(await postgres.emptyLocation(), options);
  await expect(server.use(async () => undefined)).rejects.toThrow(
    /is on PostgreSQL \d+\.\d+, and Herald needs 99 or later/,
  );
  await server.close();
});

test('a LATIN1 database is refused, but can be read for a backup', async () => {
  const url = await databaseIn('LATIN1');
  await expect(openDatabase(url, silentLog)).rejects.toThrow('has the encoding LATIN1');
  const db = await connectDatabase(url, silentLog, { mustWrite: false });
  expect(await db.query(`SELECT 'é' AS text`)).toEqual([{ text: 'é' }]);
  await db.close();
});

test('a SQL_ASCII database keeps any text', async () => {
  const db = await openDatabase(await databaseIn('SQL_ASCII'), silentLog);
  const value = { text: 'Opłata 東京 🙂\u2028\u0007' };
  await db.query(`INSERT INTO settings VALUES ('ż', $1::text::jsonb)`, [JSON.stringify(value)]);
  expect(await db.query(`SELECT name, value FROM settings WHERE name = 'ż'`)).toEqual([{ name: 'ż', value }]);
  await db.close();
});
