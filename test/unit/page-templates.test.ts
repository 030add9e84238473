import { readdirSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import nunjucks from 'nunjucks';
import { packageFile } from '../../src/runtime/package.ts';

const folder = packageFile('config/templates');
const names = readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.njk'));

// nunjucks throws a syntax error in an included file on a later tick, which would end the service.
test.each(names)('%s compiles', (name) => {
  const environment = new nunjucks.Environment(new nunjucks.FileSystemLoader(folder));
  expect(() => environment.getTemplate(name, true)).not.toThrow();
});
