import { closeSync, lstatSync, mkdirSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { HeraldError, messageOf } from '../../runtime/errors.ts';

/** Writes all of `files` under `folder` with mode 600, or none of them. Never overwrites. */
export function writeNewFiles(folder: string, files: Record<string, string | Buffer>): void {
  const created: string[] = [];
  try {
    const taken = Object.keys(files).filter((name) =>
      lstatSync(join(folder, name), { throwIfNoEntry: false }),
    );
    if (taken.length > 0) {
      throw new HeraldError(
        `${folder} already has ${taken.join(', ')}. Nothing was written. Choose another folder with --dir.`,
      );
    }
    for (const [name, content] of Object.entries(files)) {
      const path = join(folder, name);
      const newFolder = mkdirSync(dirname(path), { recursive: true });
      if (newFolder) created.push(newFolder);
      closeSync(openSync(path, 'wx', 0o600));
      created.push(path);
      writeFileSync(path, content);
    }
  } catch (error) {
    for (const path of created) rmSync(path, { recursive: true, force: true });
    if (error instanceof HeraldError) throw error;
    throw new HeraldError(
      `Cannot write to ${folder} (${messageOf(error)}). Nothing was written. Choose another folder with --dir.`,
      { cause: error },
    );
  }
}
