import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { HeraldError, messageOf } from '../../runtime/errors.ts';
import { readFileUpTo } from '../../text/read-file.ts';

const MAX_DEPTH = 6;
const MAX_ENTRIES = 5000;
const MAX_BYTES = 64 * 1024 * 1024;
// The folder may also hold Synapse's keys and data. Markdown is left out, or 1.0.md would clash with 1.0.html.
const TEMPLATE = /\.(html?|xml|svg|css|js|txt|j2|jinja2?|tpl|tmpl|inc)$/i;

/** The pages in Synapse's `template_dir` and what they might include, by relative path. */
export function readTemplates(folder: string): Map<string, Buffer> {
  const files = new Map<string, Buffer>();
  let entries = 0;
  let bytes = 0;

  function walk(relative: string, depth: number): void {
    for (const name of readdirSync(join(folder, relative)).filter((each) => !each.startsWith('.'))) {
      const path = join(relative, name);
      const found = statSync(join(folder, path), { throwIfNoEntry: false });
      if (!found) continue;
      const wanted = found.isFile() && TEMPLATE.test(name);
      if (++entries > MAX_ENTRIES || (wanted && (bytes += found.size) > MAX_BYTES)) {
        throw new HeraldError(`it has over ${MAX_ENTRIES} files or ${MAX_BYTES / 2 ** 20} MiB of templates`);
      }
      if (wanted) files.set(path, readFileUpTo(join(folder, path), MAX_BYTES));
      else if (found.isDirectory() && depth < MAX_DEPTH) walk(path, depth + 1);
    }
  }

  try {
    walk('', 1);
  } catch (error) {
    throw new HeraldError(
      `Cannot copy the templates in ${folder} (${messageOf(error)}). Nothing was written. ` +
        'Give them a folder of their own that this user can read.',
    );
  }
  return files;
}
