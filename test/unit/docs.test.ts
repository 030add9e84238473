import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from '@jest/globals';
import { DomUtils, parseDocument } from 'htmlparser2';
import MarkdownIt from 'markdown-it';

const CONTENTS = 'docs/README.md';
const markdown = new MarkdownIt({ html: true });
const isPage = (path: string): boolean => path.endsWith('.md');
const manual = filesUnder('docs').filter(isPage);

function filesUnder(folder: string): string[] {
  return readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile());
}

function elementsOf(page: string, names: RegExp): ReturnType<typeof DomUtils.findAll> {
  const { children } = parseDocument(markdown.render(readFileSync(page, 'utf8')));
  return DomUtils.findAll(({ name }) => names.test(name), children);
}

/** The page's relative links and pictures, as paths from the root with any anchor. */
function linksOf(page: string): string[] {
  return elementsOf(page, /^(a|img)$/)
    .map(({ attribs }) => decodeURI(attribs.href ?? attribs.src))
    .filter((link) => !URL.canParse(link))
    .map((link) => (link.startsWith('#') ? page + link : join(dirname(page), link)));
}

/** The anchors that GitHub gives the page's headings. */
function anchorsOf(page: string): string[] {
  return elementsOf(page, /^h\d$/).map((heading) =>
    DomUtils.textContent(heading)
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-'),
  );
}

function isBroken(link: string): boolean {
  const [path, anchor] = link.split('#');
  return !existsSync(path) || (anchor !== undefined && !anchorsOf(path).includes(anchor));
}

test.each([...readdirSync('.').filter(isPage), ...manual])('every link in %s leads somewhere', (page) => {
  expect(linksOf(page).filter(isBroken)).toEqual([]);
});

test('every page that the source or the config names exists', () => {
  const named = ['src', 'config']
    .flatMap(filesUnder)
    .flatMap((file) => readFileSync(file, 'utf8').match(/\bdocs\/[\w/-]+\.md(#[\w-]+)?/g) ?? []);
  expect(named).not.toEqual([]);
  expect(named.filter(isBroken)).toEqual([]);
});

test('the contents list every page', () => {
  const listed = linksOf(CONTENTS);
  expect(manual.filter((page) => page !== CONTENTS && !listed.includes(page))).toEqual([]);
});
