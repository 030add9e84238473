import { expect, test } from '@jest/globals';
import { compileTemplate } from '../../src/policies/template.ts';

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
