import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { KNOWN_COLUMNS } from '../../src/core/accounts/sources/row.ts';
import { grantStatement, SYNAPSE_GRANTS } from '../../src/core/accounts/sources/synapse-grants.ts';

const page = readFileSync('docs/reference/accounts.md', 'utf8');

test('the documented grants are exactly those that Herald needs', () => {
  expect(page.match(/^GRANT .*/gm)).toEqual(
    Object.keys(SYNAPSE_GRANTS).map((table) => grantStatement(table, 'herald_ro')),
  );
});

test('the documented columns are exactly those that Herald reads', () => {
  const rows = page.matchAll(/^\| `(\w+)` +\| (?:text|time|boolean)/gm);
  expect([...rows].map(([, column]) => column).sort()).toEqual([...KNOWN_COLUMNS].sort());
});
