// Needs Synapse's Python, but no server.
import { beforeAll, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { TemplateFault } from '../../src/core/policies/templates/template.ts';
import { JINJA_CASES } from '../fixtures/jinja-cases.ts';
import { EXPRESSIONS, FOLDERS } from '../fixtures/jinja-generator.ts';
import { renderInHerald, renderInJinja, type Folder, type Pages } from '../fixtures/jinja-reference.ts';

// For a longer search: HERALD_JINJA_SEED=7 HERALD_JINJA_RUNS=20000.
const seed = Number(process.env['HERALD_JINJA_SEED'] ?? 1);
const numRuns = Number(process.env['HERALD_JINJA_RUNS'] ?? 600);

const generated = {
  expressions: fc.sample(EXPRESSIONS, { seed, numRuns }),
  folders: fc.sample(FOLDERS, { seed, numRuns: Math.ceil(numRuns / 15) }),
};
const inJinja = new Map<Folder, Pages | undefined>();

beforeAll(() => {
  const folders = [...JINJA_CASES, ...generated.expressions, ...generated.folders];
  const pages = renderInJinja(folders);
  folders.forEach((folder, index) => inJinja.set(folder, pages[index]));
});

test.each(JINJA_CASES.map((folder) => [folder['page.html']?.slice(0, 90), folder] as const))(
  '%j renders as in Jinja',
  (_source, folder) => {
    expect(inJinja.get(folder)).not.toContain(null);
    expect(renderInHerald(folder)).toEqual(inJinja.get(folder));
  },
);

test.each(Object.entries(generated))('generated %s render as in Jinja, or not at all', (_name, folders) => {
  let [renderedByJinja, renderedByBoth] = [0, 0];
  for (const folder of folders) {
    const theirs = inJinja.get(folder) ?? [];
    renderedByJinja += theirs.filter((page) => page !== null).length;
    for (const [reader, page] of unlessRefused(folder).entries()) {
      if (page === null) continue;
      expect({ folder, page }).toEqual({ folder, page: theirs[reader] });
      renderedByBoth++;
    }
  }
  // Refusing everything would pass the above.
  expect(renderedByBoth).toBeGreaterThan(0.95 * renderedByJinja);
});

function unlessRefused(folder: Folder): Pages {
  try {
    return renderInHerald(folder);
  } catch (error) {
    if (error instanceof TemplateFault) return [];
    throw error;
  }
}
