import { expect, test } from '@jest/globals';
import { successPageWarnings, withLiteralBraces } from '../../src/cli/init/synapse-differences.ts';
import { compileContent } from '../../src/core/notices/template.ts';
import { configWith } from '../fixtures/policy-folder.ts';

test("braces in Synapse's notice are sent as they are", () => {
  const text = '{{ 1 + 1 }} {# kept #} {% x %} {%(consent_uri)s}';
  const content = { body: text, formatted_body: text, more: [{ plain: '{a}', count: 1 }] };
  const render = compileContent(withLiteralBraces(content), {
    placeholders: ['consent_uri'],
    nunjucks: true,
  });
  const sent = '{{ 1 + 1 }} {# kept #} {% x %} {LINK}';
  expect(render({ consent_uri: 'LINK' })).toEqual({ ...content, body: sent, formatted_body: sent });
});

test('a success page that uses variables is pointed out, since Synapse gives it none', () => {
  const files = { 'en/success.html': 'Thanks, {{ user }}', 'fr/success.html': "{{ 'Merci' }}" };
  expect(successPageWarnings(configWith(files))).toEqual([expect.stringMatching(/^The en success\.html/)]);
});
