import { cpSync } from 'node:fs';
import { oncePerRun } from './once-per-run.ts';

let template: Promise<string> | undefined;

/** An empty, migrated embedded database. Creating one takes seconds, and copying one does not. */
export async function copyEmbeddedDatabase(to: string): Promise<string> {
  template ??= oncePerRun('embedded', async (folder) => {
    const [{ pino }, { openDatabase }] = await Promise.all([import('pino'), import('../../src/db/open.ts')]);
    await (await openDatabase(folder, pino({ level: 'silent' }))).close();
  });
  cpSync(await template, to, { recursive: true });
  return to;
}
