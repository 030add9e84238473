import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { compileContent } from '../../../src/core/notices/template.ts';
import type { JsonObject } from '../../../src/text/json.ts';

const VALUES = { consent_uri: 'https://example.org/?u=a&h=1', display_name: '<Al>' };
const placeholders = Object.keys(VALUES);

const fragment = fc.constantFrom(
  '%',
  '%%',
  '%(consent_uri)s',
  '{{ 1 }}',
  '{%',
  '#}',
  '<',
  '&',
  '"',
  '$&',
  '\n',
);
const awkwardText = fc.array(fc.oneof(fragment, fc.string())).map((pieces) => pieces.join(''));

function render(content: JsonObject, nunjucks: boolean, values = VALUES): JsonObject {
  return compileContent(content, { placeholders, nunjucks })(values);
}

describe.each([false, true])('with nunjucks: %s', (nunjucks) => {
  test('every nested string is filled in, and escaped in formatted_body only', () => {
    const name = '%(display_name)s';
    expect(
      render({ body: name, list: [{ name }, 1, null], edit: { formatted_body: `<b>${name}</b>` } }, nunjucks),
    ).toEqual({
      body: '<Al>',
      list: [{ name: '<Al>' }, 1, null],
      edit: { formatted_body: '<b>&lt;Al&gt;</b>' },
    });
  });

  test.each([
    ['100%% or 100% or a%20b %s', '100% or 100% or a%20b %s'],
    ['%%(display_name)s', '%(display_name)s'],
    ['%%%(display_name)s%', '%<Al>%'],
    ['50%(roughly)', '50%(roughly)'],
  ])('%j becomes %j', (body, expected) => {
    expect(render({ body }, nunjucks)).toEqual({ body: expected });
  });

  test.each([
    ['%(consent_url)s', 'a.b[0]: unknown placeholder %(consent_url)s. Did you mean consent_uri?'],
    ['%(consent_uri) now', 'a.b[0]: %(consent_uri) is incomplete'],
    ['x'.repeat(65_537), 'a.b[0]: is longer than'],
  ])('mistake %# is refused when compiling', (text, message) => {
    expect(() => compileContent({ a: { b: [text] } }, { placeholders, nunjucks })).toThrow(message);
  });

  test('a value is never expanded, and never adds markup', () => {
    const source = `${nunjucks ? '{{ display_name }}' : '%(display_name)s'}|%(display_name)s`;
    const compiled = compileContent({ body: source, formatted_body: source }, { placeholders, nunjucks });
    fc.assert(
      fc.property(awkwardText, (name) => {
        const content = compiled({ ...VALUES, display_name: name });
        expect(content.body).toBe(`${name}|${name}`);
        expect(content.formatted_body).not.toMatch(/[<>"']|&(?!#?\w+;)/);
      }),
      { seed: 1 },
    );
  });
});

test('without nunjucks, doubling the percent signs makes any text literal', () => {
  fc.assert(
    fc.property(awkwardText, (body) => {
      expect(render({ body: body.replaceAll('%', '%%') }, false)).toEqual({ body });
    }),
    { seed: 1 },
  );
});

test('content nested too deeply is refused', () => {
  const deep = JSON.parse(`${'{"a":'.repeat(40)}1${'}'.repeat(40)}`) as JsonObject;
  expect(() => render(deep, false)).toThrow('nested more than 32');
});

test.each([
  ['5%{% if display_name %}%(display_name)s 5%%{% endif %}%', '5%<Al> 5%%'],
  ['{{ 7 % 4 }} {{ "%% }} %(x)s" }}', '3 %% }} %(x)s'],
  ['{% raw %}{{ x }} %(x)s{% endraw %}{# %(x)s #}', '{{ x }} %(x)s'],
  [
    '{% set n = display_name | upper %}{% for k, v in { a: n } %}{{ loop.index }}{{ k }}{{ v }}{% endfor %}',
    '1a<AL>',
  ],
  ['{% macro hi(who, end="!") %}{{ who }}{{ end }}{% endmacro %}{{ hi(display_name) }}', '<Al>!'],
  ['{{ "y" if True and display_name is defined and 4 is divisibleby(2) }}', 'y'],
])('nunjucks renders %j', (body, expected) => {
  expect(render({ body }, true)).toEqual({ body: expected });
});

test.each([
  ['{% if false %}{{ display_nam }}{% endif %}', 'unknown variable display_nam. Did you mean display_name?'],
  ['{% set a %}{{ typo }}{% endset %}', 'unknown variable typo'],
  ['{% if 1 == typo %}{% endif %}', 'unknown variable typo'],
  ['{% for a in [] %}{% endfor %}{{ a }}', 'unknown variable a'],
  ['{% if false %}{{ display_name | uper }}{% endif %}', 'nunjucks error: filter not found: uper'],
  ['{% include "a" %}', 'nunjucks error: a message cannot include'],
  ['{% if display_name %}', 'nunjucks error'],
  ['{{ display_name', 'nunjucks error'],
])('%j is refused when compiling', (body, message) => {
  expect(() => compileContent({ body }, { placeholders, nunjucks: true })).toThrow(`body: ${message}`);
});
