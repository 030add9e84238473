import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './run.js';

/**
 * The licence and notice files of every package that has code in the bundle.
 * @param {string[]} inputs paths of the bundled files, relative to the package root
 * @returns {string}
 */
export function licenceNotices(inputs) {
  const folders = inputs.flatMap((path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []);
  const notices = [...new Set(folders)].sort().map((folder) => noticeOf(join(ROOT, folder)));
  return ["Herald's bundle holds code from these packages.", ...notices].join(`\n\n${'='.repeat(78)}\n`);
}

/**
 * @param {string} folder
 * @returns {string}
 */
function noticeOf(folder) {
  const { name, version, license, author } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const read = (/** @type {RegExp} */ pattern) =>
    readdirSync(folder, { withFileTypes: true })
      .filter((entry) => entry.isFile() && pattern.test(entry.name))
      .map((entry) => readFileSync(join(folder, entry.name), 'utf8').trim());
  const texts = read(/licen[cs]e|^notice|^copying/i);
  // Some packages keep their licence at the end of the README.
  if (texts.length === 0)
    texts.push(...read(/^readme/i).flatMap((text) => /^#+ licen[cs]e[^]*/im.exec(text) ?? []));
  if (texts.length === 0)
    texts.push(`Ships no licence text. Author: ${author?.name ?? author ?? 'not stated'}`);
  return [`${name} ${version}${license ? ` (${license})` : ''}`, ...texts].join('\n\n');
}
