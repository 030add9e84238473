import { describe, expect, test } from '@jest/globals';
import { inspectDocument } from '../../src/core/policies/documents/inspect.ts';

const BODY = '<div id="terms"><p>Keep logs for <span id="old" class="c1 c2">90</span> 30 days.</p></div>';
const STRUCK = expect.stringContaining('"90" is struck out');
const HIDDEN = expect.stringContaining('"90" is hidden text');

const losses = (source, format = 'html') => inspectDocument({ format, source }).losses;
const styled = (css, body = BODY) => losses(`<style>${css}</style>${body}`);

describe('text that a stylesheet strikes out is quoted', () => {
  test.each([
    '.c2',
    'span',
    '#old',
    'span.c1.c2',
    '#terms p > span',
    'html body .c2',
    'h2, .c2, .c9',
    '[class~="c2"]',
    'p :first-child:not(.c9)',
    '.C2',
    '.c\\32 ',
    '.c2::first-line',
    'a::before, .c2',
    '/* a { */ .c2 /* , p */',
  ])('by the selector %s', (selector) => {
    expect(styled(`${selector}{text-decoration:line-through}`)).toEqual([STRUCK]);
  });

  test.each([
    '.c2 { TEXT-DECORATION-LINE : underline LINE-THROUGH !important }',
    '.c2 { -webkit-text-decoration: red /* was none */ line-through }',
    '.c2 { text-line-through: double }',
    '<!-- .c2 { text-decoration: line-through } -->',
    '/*<![CDATA[*/ .c2 { text-decoration: line-through } /*]]>*/',
    '@media screen and (min-width: 1px) { @supports (color: red) { .c2 { text-decoration: line-through } } }',
    '@media print { .c2 { text-decoration: line-through } }',
    '@layer draft { .c2 { text-decoration: line-through } }',
    'p { .c2 { text-decoration: line-through } }',
    'span { &.c2 { text-decoration: line-through } }',
    '.c2 { b { color: red } text-decoration: line-through; }',
    ':root { --gone: line-through } .c2 { text-decoration: var(--gone) }',
    '.c2 { text-decoration: line-through } span { text-decoration: none }',
    '.c1 { text-decoration: none } .c2 { text-decoration: line-through',
    'p { color red; ; } @list l0:level1 { mso-level-text: "%1\\." } .c2 { text-decoration: line-through }',
  ])('by %s', (css) => {
    expect(styled(css)).toEqual([STRUCK]);
  });

  test('as one phrase across spans, which a child cannot take the line from', () => {
    const body = '<p><span class=a>for <b class=b>nine</b></span><span class=a>ty days</span> 30 days</p>';
    expect(styled('.a{text-decoration:line-through}.b{text-decoration:none}', body)).toEqual([
      expect.stringContaining('"for ninety days" is struck out'),
    ]);
  });

  test('in a table with no tbody, and in Markdown', () => {
    const css = '<style>tbody .c2{text-decoration:line-through}</style>';
    expect(losses(`${css}<table><tr><td class=c2>90</table>`)).toEqual([STRUCK]);
    expect(losses(`${css}\n\n| Days |\n| - |\n| <i class=c2>90</i> 30 |`, 'markdown')).toEqual([STRUCK]);
  });
});

test.each([
  'display: none',
  'DISPLAY:/**/NONE',
  'd\\69splay: none',
  'visibility: hidden',
  'visibility: collapse',
  'mso-hide: all',
  'opacity: 0',
  'opacity: 0.0%',
  'font-size: 0',
  'font-size: 0.0pt',
  'font: 0/0 a',
  'color: transparent',
  'color: rgba(0, 0, 0, 0)',
  'color: hsl(0 0% 0% / 0%)',
  'color: #11223300',
  'color: #FFF',
  'height: 0; overflow: hidden',
  'position: absolute; left: -9999px',
  'text-indent: -9999px',
  'transform: scale(0)',
  'clip: rect(0, 0, 0, 0)',
])('text hidden by %s is quoted, in a sheet or inline', (style) => {
  expect(styled(`.c2{${style}}`)).toEqual([HIDDEN]);
  expect(losses(`<p><span style="${style}">90</span> 30 days`)).toEqual([HIDDEN]);
});

test('hiding holds for descendants, and for readers whom a media query does not reach', () => {
  expect(losses('<p hidden><b style="display:inline">90</b></p>30')).toEqual([HIDDEN]);
  expect(losses('<p style="font-size:0"><b style="font-size:2em">90</b></p>30')).toEqual([HIDDEN]);
  expect(styled('.c2{display:none} @media (max-width:9em){.c2{display:inline}}')).toEqual([HIDDEN]);
});

describe('nothing is reported', () => {
  test.each([
    '.c9{text-decoration:line-through} h2 .c2, #new{display:none}',
    '/* .c2{display:none} */',
    '.c2{text-decoration:line-through} #old{text-decoration:none}',
    '.c2{display:inline!important} #old{display:none}',
    '.c2::before, .c2:after{display:none} .c2:hover, .c2:focus{opacity:0}',
    '@media print{.c2{display:none}}',
    '@keyframes span{from{opacity:0}}',
    '.c2{font:400 11pt/0 Arial; opacity:.5; color:rgb(0,0,0); background:transparent; height:0; top:0}',
    'div{background:navy} .c2{color:white}',
    'div{font-size:0; visibility:hidden} p{font-size:11pt; visibility:visible}',
    '.c2{font-family:"display:none"}',
    '@import url(https://themes.googleusercontent.com/fonts/css?kit=abc);.c2{font-weight:700}',
  ])('for %s', (css) => {
    expect(styled(css)).toEqual([]);
  });

  test('for text that stays struck out, or for an element with no words', () => {
    const body = '<p><del class=a>90</del> 30<span class=a>&nbsp;</span><span hidden></span>';
    expect(styled('.a{text-decoration:line-through}', body)).toEqual([]);
  });
});

test.each([
  '<link rel="Stylesheet" href="terms.css">',
  '<style>@import "terms.css" screen;</style>',
  '<style>@import url( terms.css );</style>',
  '<?xml-stylesheet type="text/css" href="terms.css"?>',
])('the sheet in %s is named as unseen', (head) => {
  expect(losses(head + BODY)).toEqual([expect.stringContaining('cannot see the stylesheet "terms.css"')]);
});

test('a selector that cannot be read is named', () => {
  expect(styled('.c2:unheard-of{display:none}')).toEqual([expect.stringContaining('".c2:unheard-of"')]);
});

test.each([
  ['many selectors', '.a{display:none}'.repeat(5001), BODY],
  ['deep nesting', '@media all{'.repeat(20_000), BODY],
  ['many errors', `p{${'?;'.repeat(2000)}}`, BODY],
  ['a slow selector', 'i~p~p~p~p{display:none}', '<p>x'.repeat(5000)],
])('a sheet with %s is reported as unchecked', (_name, css, body) => {
  expect(styled(css, body)).toEqual([expect.stringContaining('too complex to check')]);
});

describe("a reviewer's work is quoted", () => {
  const COMMENT = expect.stringContaining('"Ask legal" is a comment');
  const libreOffice = (body) =>
    `<?xml version="1.0" encoding="UTF-8"?><html xmlns="http://www.w3.org/1999/xhtml">
     <!--This file was converted to xhtml by LibreOffice - see https://example.org/ for the code.-->
     <head><title xml:lang="en-US">- no title specified</title><style>.T2 { display:none; }</style></head>
     <body><!--Next 'div' was a 'text:section'.--><div>Fees <span class="T2"/>apply${body}</div></body></html>`;

  test("in LibreOffice's XHTML, which otherwise has nothing to report", () => {
    const note = `<span title="annotation" class="annotation_style_by_filter"><br/>[ANNOTATION:<br/><br/><span
      title="dc:creator">BY 'Editor'</span><br/><span title="dc:date">ON '2030-01-01T10:00:00'</span><br/><span
      >NOTE: 'Ask legal'</span>]</span>`;
    expect(losses(libreOffice(note))).toEqual([COMMENT]);
    expect(losses(libreOffice(''))).toEqual([]);
  });

  test("in LibreOffice's HTML", () => {
    expect(losses('<p>Fees <!-- Ask legal -->apply')).toEqual([
      expect.stringContaining('"Ask legal" is not shown'),
    ]);
  });

  test("in Google Docs' HTML, where a footnote is no comment", () => {
    const html = `<p>Fees<sup><a href="#cmnt1" id="cmnt_ref1">[a]</a></sup></p>
      <div><p><a href="#ftnt_ref1" id="ftnt1">[1]</a><span>Monthly</span></p></div>
      <div class="c4"><p><a href="#cmnt_ref1" id="cmnt1">[a]</a><span>Ask legal</span></p></div>`;
    expect(losses(html)).toEqual([COMMENT]);
  });

  test("in Word's HTML", () => {
    const html = `<p>Keep <span class=msoDel><del cite="mailto:Editor">90</del></span> for <span class=msoIns
      ><ins cite="mailto:Editor">30</ins></span> days<a class=msocomanchor href="#_msocom_1">[E1]</a></p>
      <div style='mso-element:comment'><div class=msocomtxt><p class=MsoCommentText><a class=msocomoff
      href="#_msoanchor_1">[E1]</a>Ask legal<o:p></o:p></p></div></div>`;
    expect(losses(html)).toEqual([
      expect.stringContaining('"90" is a tracked change'),
      expect.stringContaining('"30" is a tracked change'),
      COMMENT,
    ]);
  });
});

test('many other losses do not crowd out struck text', () => {
  const images = Array.from({ length: 20 }, (_none, index) => `<img src="${index}.png">`).join('');
  expect(styled('.c2{text-decoration:line-through}', images + BODY)).toContainEqual(STRUCK);
});
