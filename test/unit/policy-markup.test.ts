import { expect, test } from '@jest/globals';
import { asLanguage, directionOf } from '../../src/text/language-tag.ts';
import { renderMarkup } from '../../src/core/policies/documents/markup.ts';

test('the opening heading becomes the title, as plain text', () => {
  expect(renderMarkup('markdown', '# Terms & *conditions*\n\nText')).toEqual({
    heading: 'Terms & conditions',
    body: '\n<p>Text</p>\n',
  });
});

test('scripts, handlers, styles and forms are removed', () => {
  const source =
    '<p class="button" style="color:red" onclick="go()">Kept</p><script>go()</script>' +
    '<form action="/x"><input name="v"></form><a href="javascript:go()">link</a>';
  expect(renderMarkup('markdown', source).body).toBe('<p>Kept</p><a>link</a>');
});

test('template syntax and Matrix ids stay text', () => {
  const text = '{{ 6 * 7 }} for @help:example.org';
  expect(renderMarkup('markdown', text).body).toBe(`<p>${text}</p>\n`);
});

test('a placeholder in angle brackets is not lost', () => {
  expect(renderMarkup('markdown', 'Send <your user id> to us').body).toBe(
    '<p>Send &lt;your user id&gt; to us</p>\n',
  );
});

test('headings can be linked to, and table columns keep their alignment', () => {
  const { body } = renderMarkup('markdown', '## Your rights\n## Your rights\n\n| Days |\n| --: |\n| 30 |');
  expect(body).toContain('<h2 id="your-rights">');
  expect(body).toContain('<h2 id="your-rights-1">');
  expect(body).toContain('<td align="right">30</td>');
});

test('a language has one spelling and a direction', () => {
  expect(['en_us', 'EN-US', 'shared', 'en_'].map(asLanguage)).toEqual([
    'en-US',
    'en-US',
    undefined,
    undefined,
  ]);
  expect(['ar', 'he', 'fr', 'az-Arab'].map(directionOf)).toEqual(['rtl', 'rtl', 'ltr', 'rtl']);
});
