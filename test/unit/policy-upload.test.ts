import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import iconv from 'iconv-lite';
import { readPolicyFiles } from '../../src/core/policies/uploads/files.ts';
import { inspectDocument } from '../../src/core/policies/documents/inspect.ts';
import { plainText, renderMarkup } from '../../src/core/policies/documents/markup.ts';
import { temporaryFolder } from '../harness/leftovers.ts';

function folderOf(files) {
  const { path } = temporaryFolder('upload');
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(path, name)), { recursive: true });
    writeFileSync(join(path, name), content);
  }
  return path;
}
const readOne = (name, content) => readPolicyFiles(join(folderOf({ [name]: content }), name)).documents[0];
const shown = (format, source) => plainText(renderMarkup(format, source).body);
const losses = (format, source) => inspectDocument({ format, source }).losses;

const WORD = `<html xmlns:o="urn:schemas-microsoft-com:office:office">
<head><meta http-equiv=Content-Type content="text/html; charset=windows-1252">
<link rel=File-List href="en_files/filelist.xml">
<!--[if gte mso 9]><xml><o:DocumentProperties><o:Author>Office</o:Author></o:DocumentProperties></xml><![endif]-->
<style><!-- p.MsoNormal {margin:0cm} @list l0:level1 {mso-level-text:"%1\\."} --></style></head>
<body lang=EN-GB><div class=WordSection1>
<p class=MsoTitle>Terms of “use”<o:p></o:p></p>
<p class=MsoListParagraph style='mso-list:l0 level1 lfo1'><![if !supportLists]><span
style='mso-list:Ignore'>1.<span style='font:7.0pt "Times New Roman"'>&nbsp;&nbsp; </span></span><![endif]>Pay 5 €, see § 2.<o:p></o:p></p>
<p class=MsoListParagraph style='mso-list:l1 level2 lfo2'><![if !supportLists]><span
style='font-family:Wingdings;mso-fareast-font-family:Wingdings'><span
style='mso-list:Ignore'>§<span style='font:7.0pt "Times New Roman"'>&nbsp; </span></span></span><![endif]>Monthly</p>
<p class=MsoNormal><img width=10 src="en_files/image001.png" alt="Our <seal>"> Signed</p>
</div></body></html>`.replaceAll('\n', '\r\n');

const LIBREOFFICE = `<!DOCTYPE html><html><head>
<meta http-equiv="content-type" content="text/html; charset=utf-8"/><title></title>
<style type="text/css">@page { size: 21cm 29.7cm } p { line-height: 115% }</style></head>
<body lang="de-DE" dir="ltr"><h1 class="western">Regeln</h1>
<ol type="a"><li><p><font face="Arial">Grüße</font></p>
<li value="5"><p><strike>Alt</strike></p></ol></body></html>`;

describe('reading files', () => {
  test('a folder gives a document and a summary per language, and passes over stray files', () => {
    const { documents, warnings } = readPolicyFiles(
      folderOf({
        'en_us.MD': '\uFEFFOne\r\n',
        'en-US.summary.md': 'Shorter',
        'fr.htm': iconv.encode('<p>Été</p>', 'utf-16'),
        'fr.docx': 'PK\x03\x04',
        'fr_files/header.htm': 'x',
        '~$fr.htm': '\0',
        '._en.md': '\0',
        '.DS_Store': '\0',
        'en-draft.md': 'x',
      }),
    );
    expect(documents).toEqual([
      { language: 'en-US', format: 'markdown', source: 'One\n', summary: 'Shorter' },
      { language: 'fr', format: 'html', source: '<p>Été</p>' },
    ]);
    expect(warnings).toEqual([expect.stringContaining('en-draft.md is left out')]);
  });

  test.each([
    [{ 'en.md': 'x', 'fr.docx': 'x' }, 'fr.docx is not Markdown'],
    [{ 'en.html': '%PDF-1.7' }, 'is a PDF'],
    [{ 'en_US.md': 'x', 'en-us.html': 'x' }, 'are both for en-US'],
    [{ 'en.md': 'x', 'fr.summary.md': 'x' }, 'has no document beside it'],
    [{ 'en.md': ' \n' }, 'is empty'],
    [{ 'en/1.0.md': 'x' }, 'has no file named for a language'],
    [{ 'en.md': 'x'.repeat(2 ** 21 + 1) }, 'limit of 2 MiB'],
    [{ 'en.html': Buffer.from('<meta charset=klingon>\xe9', 'latin1') }, 'says that it is in klingon'],
  ])('bad folder %# is refused', (files, problem) => {
    expect(() => readPolicyFiles(folderOf(files))).toThrow(problem);
  });

  test('a single file takes its language from its name only if that is clearly one', () => {
    const names = ['pt_br.md', 'tos.md', 'new.md', 'my-policy.md', 'terms.html'];
    expect(names.map((name) => readOne(name, 'x').language ?? '-')).toEqual(['pt-BR', '-', '-', '-', '-']);
  });

  test.each([
    ['windows-1251', 'windows-1251', 'Условия использования'],
    ['iso-8859-2', 'iso-8859-2', 'Zażółć'],
    ['shift_jis', 'shift_jis', '利用規約'],
    ['macintosh', 'macintosh', 'Été'],
    ['iso-8859-1', 'windows-1252', '“5 €”'],
    ['windows-1252', 'utf-8', 'Été'],
    ['unicode', 'utf-16', 'Été'],
  ])('HTML that declares %s and is saved as %s keeps its letters', (declared, saved, text) => {
    const { source } = readOne(
      'terms.html',
      iconv.encode(`<meta charset="${declared}"><p>${text}</p>`, saved),
    );
    expect(shown('html', source)).toBe(text);
  });
});

describe('sanitising', () => {
  test("Word's HTML keeps its title, numbers and bullets, and its image is reported", () => {
    const { source } = readOne('en.htm', iconv.encode(WORD, 'windows-1252'));
    expect(renderMarkup('html', source).heading).toBe('Terms of “use”');
    expect(shown('html', source)).toBe('1. Pay 5 €, see § 2. • Monthly Our <seal> Signed');
    expect(renderMarkup('html', source).body).toContain('<span>Our &lt;seal&gt;</span> Signed</p>');
    expect(losses('html', source)).toEqual([expect.stringContaining('"en_files/image001.png" is not shown')]);
  });

  test("LibreOffice's HTML keeps its numbering and struck text, with nothing to report", () => {
    const { heading, body } = renderMarkup('html', LIBREOFFICE);
    expect(heading).toBe('Regeln');
    expect(body).toMatch(/<ol type="a"><li><p>Grüße<\/p>\s*<\/li><li value="5"><p><s>Alt<\/s>/);
    expect(losses('html', LIBREOFFICE)).toEqual([]);
  });

  test.each([
    'Write to <address> within <a period of 30 days>',
    '<company name>',
    'Your <title> and <style> matter',
    'if a<b then stop',
    '{{ 6 * 7 }} {% raw %}',
  ])('"%s" stays text', (text) => {
    expect([shown('markdown', text), shown('html', `<p>${text}</p>`)]).toEqual([text, text]);
  });

  test('an address in angle brackets stays text in HTML', () => {
    const text = '<help@example.org> or <https://example.org/?a=b>';
    expect(shown('html', text)).toBe(text);
  });

  test.each([
    ['markdown', '| Data |\n| - |\n| Logs | ninety days |', '"ninety days" is not shown'],
    ['markdown', '[Note]: Binding', '"Note Binding" is not shown'],
    ['markdown', 'Fees[^1]\n\n[^1]: Monthly', 'link to "Monthly" will not work'],
    ['markdown', '1. A\n1. B', 'is written "1."'],
    ['markdown', '![](logo.png)', 'image "logo.png"'],
    ['html', '<!-- never closed <p>No refunds', 'No refunds" is not shown'],
    ['html', '<a href="x>No refunds', 'No refunds" is not shown'],
    ['html', '<textarea>No refunds</textarea>', '"No refunds" is not shown'],
    ['html', '<title>No refunds</title>', '"No refunds" is not shown'],
    [
      'html',
      '<!--[if gte vml 1]><v:textbox><p>No refunds</p></v:textbox><![endif]-->',
      '"No refunds" is not',
    ],
    ['html', '<iframe src="https://example.org/"></iframe>', '<iframe> is removed'],
    ['html', '<span style="display:none">Draft</span>', 'hidden text'],
  ])('what %s %j loses is reported', (format, source, loss) => {
    expect(losses(format, `<p>Terms</p>\n\n${source}`).join()).toContain(loss);
  });

  test('ordinary Markdown has nothing to report', () => {
    const source =
      '# Terms &copy; _2027_\n\n1. See [the site][site], [rights](#rights) and <https://example.org/é>.\n' +
      '2. **Pay**ment `<b>`\n\n```json\n{}\n```\n\n| A | B |\n| - | - |\n| 1 | 2 |\n\n[site]: https://example.org/ "Ours"';
    expect(losses('markdown', source)).toEqual([]);
  });

  test.each([
    ['html', `${'<div>'.repeat(10_000)}x`, 'more than 50 levels'],
    ['markdown', '- x\n'.repeat(50_000), 'over 50,000 lines'],
    ['markdown', '*a* '.repeat(25_000), 'over 50,000 lines, tags or Markdown marks'],
    ['markdown', `${'>'.repeat(500)} x`, 'more than 50 levels'],
    ['html', '<style>p {}</style><p> </p>', 'has no text'],
  ])('%s that cannot be shown is refused (%#)', (format, source, problem) => {
    expect(() => losses(format, source)).toThrow(problem);
  });
});
