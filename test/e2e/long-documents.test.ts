import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { copyEmbeddedDatabase } from '../harness/embedded-template.ts';
import { createHerald } from '../harness/index.ts';

// Only the built command checks a long document on another thread. It needs no homeserver for that.
let herald;
beforeAll(async () => {
  herald = await createHerald({
    config: { database: 'data', accounts: { source: 'manual', database_url: null } },
  });
  await copyEmbeddedDatabase(join(herald.dir, 'data'));
  await herald.start({ healthy: false });
});
afterAll(() => herald?.stop());

const PROSE = `${'We keep your messages. '.repeat(20)}\n\n`.repeat(300);
const dryRun = (source) =>
  herald.api('POST', '/policies/terms/versions', {
    version: '1.0',
    dry_run: true,
    documents: [{ language: 'en', format: 'markdown', source }],
  });

test('a long document gets the name and the warnings that a short one does', async () => {
  const opening = '# House rules\n\n![](logo.png)\n\nBe kind.\n\n';
  const [short, long] = [await dryRun(opening), await dryRun(opening + PROSE)];
  expect(short.body.warnings.join()).toContain('logo.png');
  expect(long).toMatchObject({ status: 200, body: { name: 'House rules', warnings: short.body.warnings } });
});

test('a long document that is past a limit is refused with the reason', async () => {
  const { status, body } = await dryRun(PROSE + 'a\n'.repeat(50_000));
  expect([status, body.error]).toEqual([400, expect.stringContaining('Simplify it')]);
});
