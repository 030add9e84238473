import type { Sql } from '../../db/database.ts';
import { plainLedger, type NewEntry, type Origin } from './ledger.ts';

/** An earlier form, until its caller has moved to `Ledger`. */
export const addEntries = (sql: Sql, entries: NewEntry[], origin: Origin): Promise<unknown> =>
  plainLedger.add(sql, { ...origin, kind: 'request' }, entries);
