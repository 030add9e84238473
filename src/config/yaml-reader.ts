import { dirname, resolve } from 'node:path';
import { isAlias, isMap, isNode, isScalar, isSeq, type Scalar, type YAMLMap } from 'yaml';
import { HeraldError } from '../runtime/errors.ts';
import type { Json, JsonObject, KeyPath } from '../text/json.ts';
import { nearest } from '../text/nearest.ts';
import { readSecret } from './encoding.ts';
import { problemsError, type Problems } from './problems.ts';
import { allows, childShape, inEventContent, keysOf, pathsTo, type Shape } from './shape.ts';
import type { YamlSource } from './yaml-syntax.ts';

const MAX_DEPTH = 32;
const MAX_VALUES = 50_000;
const MAX_ALIASES = 100;

const TRUE = /^(true|yes|on)$/i;
const FALSE = /^(false|no|off)$/i;

interface Entry {
  line: number;
  node: unknown;
}

/**
 * Turns YAML into JSON, reading each scalar as the type that the schema expects there. That is how
 * `version: 1.10` and `default_language: no` stay text while `auto_join: no` is false.
 */
export class YamlReader {
  #values = 0;
  #aliases = 0;

  constructor(
    private readonly source: YamlSource,
    private readonly root: Shape,
    private readonly problems: Problems,
  ) {}

  read(): Json {
    return this.#value(this.source.document.contents, this.root, []) ?? {};
  }

  #value(written: unknown, shape: Shape | undefined, path: KeyPath): Json {
    const node = this.#follow(written, path, path.length);
    if (isMap(node)) return this.#section(node, shape, path);
    if (isScalar(node)) return this.#scalar(node, shape, path);
    if (!isSeq(node)) return null;
    return node.items.map((item, index) => {
      this.problems.setLine([...path, index], this.#lineOf(item));
      return this.#value(item, shape?.items, [...path, index]);
    });
  }

  #follow(node: unknown, path: KeyPath, depth: number): unknown {
    if (depth > MAX_DEPTH) this.#refuse(path, `is nested more than ${MAX_DEPTH} levels deep.`);
    if (++this.#values > MAX_VALUES) this.#refuse(path, `takes the file past ${MAX_VALUES} values.`);
    if (!isAlias(node)) return node;
    if (++this.#aliases > MAX_ALIASES) this.#refuse(path, `takes the file past ${MAX_ALIASES} aliases.`);
    const target = node.resolve(this.source.document);
    if (!target)
      this.problems.add(path, 'starts with *, which YAML takes for an alias. Put it in single quotes.');
    return target;
  }

  #refuse(path: KeyPath, message: string): never {
    throw problemsError([`${this.problems.locate(path.slice(0, 3))}: ${message} Simplify it.`]);
  }

  #scalar(node: Scalar, shape: Shape | undefined, path: KeyPath): Json {
    const spelling = node.source ?? '';
    if (node.value === null) return null;
    if (allows(shape, 'string')) return spelling;
    if (allows(shape, 'boolean')) return TRUE.test(spelling) || (FALSE.test(spelling) ? false : spelling);
    if (allows(shape, 'integer'))
      return /^[-+]?\d[\d_]*$/.test(spelling) ? Number(spelling.replaceAll('_', '')) : spelling;
    if (typeof node.value === 'boolean') return node.value;
    if (typeof node.value !== 'number') return spelling;
    const isWhole = Number.isSafeInteger(node.value) && !spelling.includes('.');
    if (!isWhole && inEventContent(this.root, path))
      this.problems.add(path, 'is a fraction or too large a number, which Matrix forbids. Put it in quotes.');
    return node.value;
  }

  #section(map: YAMLMap, shape: Shape | undefined, path: KeyPath): JsonObject {
    const section = new Map<string, Json>();
    const entries = this.#entries(map, path, path.length);
    for (const [key, { line, node }] of entries) {
      const expected = childShape(shape, key);
      const secretKey = key.replace(/_path$/, '');
      const keyPath = [...path, key];
      const secretPath = [...path, secretKey];
      this.problems.setLine(keyPath, line);

      if (!expected && childShape(shape, secretKey)?.writeOnly) {
        const file = this.#value(node, { type: 'string' }, keyPath);
        if (file === null) continue;
        if (this.#value(entries.get(secretKey)?.node, { type: 'string' }, secretPath) !== null) {
          this.problems.add(keyPath, `cannot be given together with ${secretKey}. Remove one of them.`);
          continue;
        }
        entries.delete(secretKey);
        this.problems.setLine(secretPath, line, keyPath);
        section.set(secretKey, this.#secretFile(file, secretPath));
      } else if (!expected && shape?.additionalProperties === false) {
        this.#unknownKey(key, line, shape, path, entries);
      } else {
        const value = this.#value(node, expected, keyPath);
        // Synapse's sample config writes null for "not set".
        if (value !== null || !expected || allows(expected, 'null')) section.set(key, value);
      }
    }
    return Object.fromEntries(section);
  }

  /** The keys of a mapping, with those merged in by `<<`. */
  #entries(map: YAMLMap, path: KeyPath, depth: number): Map<string, Entry> {
    const own = new Map<string, Entry>();
    const merged: [string, Entry][] = [];
    for (const { key, value } of map.items) {
      const line = this.#lineOf(key);
      const name = isScalar(key) ? key.source : undefined;
      const earlier = name === undefined ? undefined : own.get(name);
      if (name === undefined || value === null) {
        // Not named, because a stray word between braces may be a secret.
        this.problems.addAtLine(line, 'expected "key: value". Quote a value that holds braces or commas.');
      } else if (name === '<<') {
        const sources = isSeq(value) ? value.items : [value];
        for (const source of sources.map((each) => this.#follow(each, path, depth + 1))) {
          if (isMap(source)) merged.unshift(...this.#entries(source, path, depth + 1));
          else this.problems.addAtLine(line, '<< merges sections only. Give the alias of one.');
        }
      } else if (earlier) {
        this.problems.addAtLine(line, `${shown(name)}: is already set on line ${earlier.line}. Keep one.`);
      } else {
        own.set(name, { line, node: value });
      }
    }
    return new Map([...merged, ...own]);
  }

  #unknownKey(key: string, line: number, shape: Shape, path: KeyPath, siblings: Map<string, Entry>): void {
    const known = keysOf(shape);
    const elsewhere = pathsTo(this.root, key).join(' or ');
    const meant = elsewhere ? undefined : nearest(key, known);
    let fix = `The keys here are ${known.join(', ')}.`;
    if (elsewhere) fix = `It belongs at ${elsewhere}: move it, or check its indentation.`;
    if (meant) fix = `Did you mean ${meant}?`;
    if (/^[^\S ]/.test(key)) fix = 'It is indented with no-break spaces. Type ordinary ones.';
    if (meant && !siblings.has(meant)) this.problems.ignore([...path, meant.replace(/_path$/, '')]);
    this.problems.setLine([...path, shown(key)], line);
    this.problems.add([...path, shown(key)], `unknown key. ${fix}`);
  }

  #secretFile(file: Json, path: KeyPath): string {
    // The path is not shown, in case the secret itself was written in its place.
    const name = 'the file it names';
    const read = (): string => {
      if (typeof file !== 'string') throw new HeraldError('must be the path of a file.');
      const secret = readSecret(resolve(dirname(this.problems.file), file), name);
      if (secret === '') throw new HeraldError(`${name} is empty. Put the secret in it.`);
      return secret;
    };
    return this.problems.catch(path, read) ?? '';
  }

  #lineOf(node: unknown): number {
    return this.source.lineAt(isNode(node) ? (node.range?.[0] ?? 0) : 0);
  }
}

// With a space missing after its colon, a key runs on into its value.
function shown(key: string): string {
  const trimmed = key.trim();
  return trimmed.replace(/[:=\s].*/s, '…').slice(0, 40);
}
