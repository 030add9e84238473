import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import ts from 'typescript';

/**
 * @typedef {object} Options
 * @property {string} root The folder `src`.
 * @property {string[]} layers Its parts, top to bottom.
 * @property {string[]} direct Parts that may import any file of a core folder.
 */

/** A path below the root, with forward slashes. */
const nameIn = (/** @type {string} */ root, /** @type {string} */ path) =>
  relative(root, path).split(sep).join('/');
const isIn = (/** @type {string} */ file, /** @type {string} */ part) => `${file}/`.startsWith(`${part}/`);

/**
 * The two folders, side by side, that an import leads from and to. There are none if one file's folder holds the other's.
 * @param {string} from
 * @param {string} to
 * @returns {[string, string] | undefined}
 */
function foldersCrossed(from, to) {
  const [left, right] = [from.split('/').slice(0, -1), to.split('/').slice(0, -1)];
  const depth = left.findIndex((name, index) => name !== right[index]);
  if (depth === -1 || depth >= right.length) return undefined;
  return [left.slice(0, depth + 1).join('/'), right.slice(0, depth + 1).join('/')];
}

/** @type {Map<string, Map<string, Set<string>>>} */
const graphs = new Map();

/** For each folder, the folders beside it that it imports from. Imports of types count too. */
function folderGraph(/** @type {string} */ root) {
  const graph = graphs.get(root) ?? new Map();
  if (graphs.has(root) || !existsSync(root)) return graph;
  graphs.set(root, graph);
  for (const name of readdirSync(root, { recursive: true, encoding: 'utf8' })) {
    if (!/\.[jt]s$/.test(name)) continue;
    const path = join(root, name);
    for (const { fileName } of ts.preProcessFile(readFileSync(path, 'utf8')).importedFiles) {
      const crossed =
        fileName.startsWith('.') &&
        foldersCrossed(nameIn(root, path), nameIn(root, resolve(dirname(path), fileName)));
      if (crossed) graph.set(crossed[0], (graph.get(crossed[0]) ?? new Set()).add(crossed[1]));
    }
  }
  return graph;
}

/** Whether an import from one folder to another closes a cycle. */
function leadsBack(/** @type {string} */ root, /** @type {[string, string]} */ [from, to]) {
  const reached = new Set([to]);
  for (const folder of reached) for (const next of folderGraph(root).get(folder) ?? []) reached.add(next);
  return reached.has(from);
}

/** The id of the message that says what is wrong with an import, if anything is. */
function faultOf(/** @type {Options} */ options, /** @type {string} */ from, /** @type {string} */ to) {
  const { root, layers, direct } = options;
  const [source, target] = [from, to].map((file) => layers.find((part) => isIn(file, part)));
  if (!source || !target) return undefined;
  if (source === target) {
    const crossed = foldersCrossed(from, to);
    return crossed && leadsBack(root, crossed) ? 'cycle' : undefined;
  }
  if (layers.indexOf(target) < layers.indexOf(source)) return 'upward';
  if (isIn(source, 'core') && target === 'http') return 'http';
  if (isIn(target, 'core') && to !== `${target}/index.ts` && !direct.includes(source)) return 'inside';
  return undefined;
}

/** @type {import('eslint').Rule.RuleModule} */
export const imports = {
  meta: {
    schema: [{ type: 'object' }],
    messages: {
      unplaced: 'Add this folder to LAYERS in eslint.config.js.',
      upward:
        'Imports run one way: see LAYERS in eslint.config.js. Hand this folder a function from app/ instead.',
      cycle: 'This makes a cycle between folders. Move what both need into the folder above them.',
      http: 'A core folder knows nothing of HTTP.',
      inside: "Import it from that folder's index.ts.",
    },
  },
  create(context) {
    const options = /** @type {Options} */ (context.options[0]);
    const from = nameIn(options.root, context.filename);
    return {
      Program(node) {
        if (!options.layers.some((part) => isIn(from, part))) context.report({ node, messageId: 'unplaced' });
      },
      'Literal.source'(/** @type {import('estree').Literal} */ node) {
        const path = String(node.value);
        if (!path.startsWith('.')) return;
        const messageId = faultOf(
          options,
          from,
          nameIn(options.root, resolve(dirname(context.filename), path)),
        );
        if (messageId) context.report({ node, messageId });
      },
    };
  },
};
