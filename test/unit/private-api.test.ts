import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';

const FOLDER = 'synapse-module/herald_synapse';
const PRIVATE_IMPORT = /^\s*(from|import) synapse\b(?!\.module_api\b)/m;
const PRIVATE_ATTRIBUTE = /(?<!\bself|super\(\))\._[a-z]/;

test("only one file of the module uses Synapse's private API", () => {
  const users = readdirSync(FOLDER)
    .filter((name) => name.endsWith('.py'))
    .filter((name) => {
      const code = readFileSync(`${FOLDER}/${name}`, 'utf8');
      return PRIVATE_IMPORT.test(code) || PRIVATE_ATTRIBUTE.test(code);
    });
  expect(users).toEqual(['private_api.py']);
});
