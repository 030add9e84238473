import { expect, test } from '@jest/globals';
import { compileTemplate } from '../../src/core/policies/templates/compile.ts';

const VARIABLES = {
  user: '<ann>',
  userhmac: null,
  version: '1.2.3',
  has_consented: false,
  public_version: false,
};

// The expected text is what Jinja 3 renders.
test.each([
  ['{{ user }}', '&lt;ann&gt;'],
  ['{{ has_consented }} {{ userhmac }} {{ True }}', 'False None True'],
  ['{{ has_consented | lower }}', 'false'],
  ['{% if userhmac is none and public_version is false %}yes{% endif %}', 'yes'],
  ['{% if userhmac == None and user is not none %}yes{% endif %}', 'yes'],
  ["{{ version.split('.')[-1] }} {{ version[:1] }} {{ version.replace('.', '_') }}", '3 1 1_2_3'],
  ["{{ '@ann:x.org'.lstrip('@').split(':', 1)[0].title() }}", 'Ann'],
  ["{{ 'yes' if version.startswith(('1.', '3.')) else 'no' }}", 'yes'],
  ["{{ 'v{} {x}'.format(version, x='b').upper() }} {{ '%s!' | format(version) }}", 'V1.2.3 B 1.2.3!'],
  ["{% for k, v in {'a': 1}.items() %}{{ k }}={{ v }}{% endfor %}", 'a=1'],
  ['{{ user | tojson }}', '"\\u003cann\\u003e"'],
  ['{% macro m(x) %}<i>{{ x }}</i>{% endmacro %}{{ m(has_consented) }}', '<i>False</i>'],
  ["{% include 'absent.html' ignore missing %}{{ unknown }}.", '.'],
])('%s renders as in Jinja', (source, expected) => {
  expect(compileTemplate('page.html', source, () => undefined)(VARIABLES)).toBe(expected);
});

// Each is on line 2, in a branch that is never taken. test/e2e/jinja.test.ts has what is not refused.
test.each([
  ['{{ 2 ** 3 }}', /\*\*/],
  ['{{ 0x1f }}', /cannot read "0x1f/],
  ["{{ '\\N{BULLET}' }}", /\\N in a string/],
  ['{{ 2.5 | round }}', /no filter named round/],
  ['{{ [1] | map("string") | list }}', /no filter named map/],
  ["{{ [1] | join(attribute='a') }}", /do not fit join/],
  ["{{ user | replace('a') }}", /do not fit replace/],
  ['{{ user is lower }}', /no test named lower/],
  ['{{ 1 is sameas 1 }}', /sameas only with/],
  ['{{ user.zfill(3) }}', /no method named zfill/],
  ['{{ [].append(1) }}', /no method named append/],
  ['{{ menu.items }}', /\['items'\] for a key/],
  ['{{ range(3) }}', /add \|list/],
  ['{% if [] | reverse %}{% endif %}', /add \|list/],
  ["{{ '%.2f' % 1 }}", /only %s/],
  ["{{ '{:>5}'.format(1) }}", /only \{\}/],
  ["{{ '<b>' | safe ~ 'x' }}", /print each one by itself/],
  ['{{ lipsum() }}', /lipsum/],
  ['{% macro m() %}{{ varargs }}{% endmacro %}', /varargs/],
  ['{% call m() %}{% endcall %}', /no tag named call/],
  ['{% autoescape false %}{% endautoescape %}', /no tag named autoescape/],
  ['{% for x in y recursive %}{% endfor %}', /recursive/],
  ['{% block b scoped %}{% endblock %}', /scoped/],
  ['{% extends "page.html" %}', /outside any other tag/],
  ['{% include user ~ ".html" %}', /depend on the user/],
  // Only nunjucks has these, so Synapse would fail on them.
  ['{% if a %}{% elseif b %}{% endif %}', /elseif/],
  ['{{ a === b }}', /expected a value/],
  ['{{ user | dump }}', /no filter named dump/],
  ['{{ range.constructor("return 1")() }}', /can be called/],
])('%s is refused when it is compiled, with its line', (source, message) => {
  const compile = () => compileTemplate('page.html', `{% if false %}\n${source}{% endif %}`, () => undefined);
  expect(compile).toThrow(message);
  expect(compile).toThrow(expect.objectContaining({ file: 'page.html', line: 2 }));
});

test('a file that Synapse does not escape may not print the user as it is', () => {
  const compile = (part: string) => compileTemplate('page.html', '{% include "form.j2" %}', () => part);
  expect(() => compile('{{ user }}')).toThrow(/write user\|e/);
  expect(compile('{{ user | e }} {{ "<b>" }}')(VARIABLES)).toBe('&lt;ann&gt; <b>');
});

test.each([
  '{% macro m() %}{{ m() }}{% endmacro %}{{ m() }}',
  '{% include "page.html" %}',
  '{% extends "page.html" %}',
  '{% for a in range(2000) %}{% for b in range(2000) %}{% endfor %}{% endfor %}',
  "{{ 'a' * 1000000000 }}",
  `{{ ${'('.repeat(5000)}1${')'.repeat(5000)} }}`,
])('endless work stops with the name of the file: case %#', (source) => {
  expect(() => compileTemplate('page.html', source, () => undefined)(VARIABLES)).toThrow(
    expect.objectContaining({ file: 'page.html' }),
  );
});

test('blocks, super() and imported macros work across files', () => {
  const files: Record<string, string> = {
    'base.html': '[{% block text %}{{ has_consented }}{% endblock %}]',
    'macros.html': '{% macro loud(text) %}{{ text.upper() }}{% endmacro %}',
  };
  const source =
    '{% extends "base.html" %}{% from "macros.html" import loud %}' +
    '{% block text %}{{ super() }} {{ loud(user) }}{% endblock %}';
  expect(compileTemplate('page.html', source, (name) => files[name])(VARIABLES)).toBe('[False &lt;ANN&gt;]');
});
