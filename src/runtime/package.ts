import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

// The build puts this code one folder below the package's root, and the source has it two below.
const ROOT = new URL(
  existsSync(new URL('../package.json', import.meta.url)) ? '../' : '../../',
  import.meta.url,
);

/** The path of a file shipped with Herald. */
export function packageFile(relative: string): string {
  return fileURLToPath(new URL(relative, ROOT));
}

export function packageVersion(): string {
  return (JSON.parse(readFileSync(packageFile('package.json'), 'utf8')) as { version: string }).version;
}
