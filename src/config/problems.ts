import { HeraldError } from '../runtime/errors.ts';
import { formatKeyPath, type KeyPath } from '../text/json.ts';

const MAX_LISTED = 50;

/** What is wrong with one file, and the line of each key in it. */
export class Problems {
  readonly file: string;
  readonly #places = new Map<string, { line: number; written: KeyPath }>();
  readonly #found: { line: number; text: string }[] = [];
  readonly #faulty = new Set<string>();

  constructor(file: string) {
    this.file = file;
  }

  /** Notes where a key is. `written` differs from `path` for a secret given as `<key>_path`. */
  place(path: KeyPath, line: number, written: KeyPath = path): void {
    this.#places.set(JSON.stringify(path), { line, written });
  }

  /** "file:line: dotted.key". A key that is not in the file gets the line of the section it belongs in. */
  locate(path: KeyPath): string {
    const written = this.#places.get(JSON.stringify(path))?.written ?? path;
    return `${this.file}:${this.#lineOf(path)}${path.length > 0 ? `: ${formatKeyPath(written)}` : ''}`;
  }

  /**
   * Keeps the first problem of each key only, since later ones follow from it. A missing key is reported
   * on the line of `neededBy`.
   */
  add(path: KeyPath, message: string, neededBy?: KeyPath): void {
    if (this.#faulty.has(JSON.stringify(path))) return;
    if (neededBy) this.place(path, this.#lineOf(neededBy));
    this.excuse(path);
    this.#found.push({ line: this.#lineOf(path), text: `${this.locate(path)}: ${message}` });
  }

  /** Ignores further problems of a key, such as its absence when it was only misspelt. */
  excuse(path: KeyPath): void {
    this.#faulty.add(JSON.stringify(path));
  }

  addAtLine(line: number, message: string): void {
    this.#found.push({ line, text: `${this.file}:${line}: ${message}` });
  }

  list(): string[] {
    return [...this.#found].sort((left, right) => left.line - right.line).map(({ text }) => text);
  }

  #lineOf(path: KeyPath): number {
    return (
      this.#places.get(JSON.stringify(path))?.line ?? (path.length ? this.#lineOf(path.slice(0, -1)) : 1)
    );
  }
}

export function problemsError(problems: string[]): HeraldError {
  const lines = problems.slice(0, MAX_LISTED);
  if (problems.length > MAX_LISTED) lines.push(`and ${problems.length - MAX_LISTED} more`);
  const count = problems.length === 1 ? 'a problem' : `${problems.length} problems`;
  return new HeraldError([`The configuration has ${count}:`, ...lines].join('\n  '));
}
