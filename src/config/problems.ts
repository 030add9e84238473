import { HeraldError } from '../runtime/errors.ts';
import { formatKeyPath, type KeyPath } from '../text/json.ts';

const MAX_LISTED = 50;

/** What is wrong with one file, and the line of each key in it. */
export class Problems {
  readonly #places = new Map<string, { line: number; written: KeyPath }>();
  readonly #found: { line: number; text: string }[] = [];
  readonly #reported = new Set<string>();

  constructor(readonly file: string) {}

  /** Notes where a key is. `written` differs from `path` for a secret given as `<key>_path`. */
  setLine(path: KeyPath, line: number, written: KeyPath = path): void {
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
    if (this.#reported.has(JSON.stringify(path))) return;
    if (neededBy) this.setLine(path, this.#lineOf(neededBy));
    this.ignore(path);
    this.#found.push({ line: this.#lineOf(path), text: `${this.locate(path)}: ${message}` });
  }

  /** Returns what `read` returns. If it throws a HeraldError, that becomes this key's problem. */
  catch<Value>(path: KeyPath, read: () => Value): Value | undefined {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof HeraldError)) throw error;
      return void this.add(path, error.message);
    }
  }

  /** Ignores further problems of a key, such as its absence when it was only misspelt. */
  ignore(path: KeyPath): void {
    this.#reported.add(JSON.stringify(path));
  }

  addAtLine(line: number, message: string): void {
    this.#found.push({ line, text: `${this.file}:${line}: ${message}` });
  }

  list(): string[] {
    return [...this.#found].sort((left, right) => left.line - right.line).map(({ text }) => text);
  }

  #lineOf(path: KeyPath): number {
    const line = this.#places.get(JSON.stringify(path))?.line;
    return line ?? (path.length > 0 ? this.#lineOf(path.slice(0, -1)) : 1);
  }
}

export function problemsError(problems: string[]): HeraldError {
  const lines = problems.slice(0, MAX_LISTED);
  if (problems.length > MAX_LISTED) lines.push(`and ${problems.length - MAX_LISTED} more`);
  const count = problems.length === 1 ? 'a problem' : `${problems.length} problems`;
  return new HeraldError([`The configuration has ${count}:`, ...lines].join('\n  '));
}
