import { createHash } from 'node:crypto';
import type { Settings } from '../harness/overrides.ts';

export const ACCESS_CODES = ['spent code', 'fresh code'];
export const MODULE_TOKEN = 'module-token-0123456789abcdef';

const PLACEHOLDERS = 'user_id display_name policies policy_name policy_version version deadline consent_uri'
  .split(' ')
  .map((name) => `%(${name})s`)
  .join(' | ');

/** Every feature that stores something is on. No message uses Herald's own wording, which may change. */
export const SETTINGS: Settings = {
  accounts: { source: 'synapse_admin_api', poll_interval: '200ms' },
  delivery: { pace: 'full' },
  synapse_module: { token: MODULE_TOKEN },
  identity: { enabled: true },
  email: {
    from: 'notices@example.org',
    after: '3s',
    content: { subject: 'Please accept', body: '%(consent_uri)s' },
  },
  signin: {
    providers: [
      { module: 'password' },
      { module: 'notice_link' },
      { module: 'api_token' },
      {
        module: './access-codes.mjs',
        config: {
          codes: ACCESS_CODES.map((code) => ({
            user: 'ann',
            sha256: createHash('sha256').update(code).digest('hex'),
          })),
        },
      },
    ],
  },
  server_notices: { welcome: { body: 'Welcome, %(display_name)s' } },
  user_consent: {
    template_dir: 'policies',
    version: '1.0',
    relay_to_synapse: true,
    exempt_users: ['admin'],
    server_notice_content: { body: `Accept: ${PLACEHOLDERS}`, format: null, formatted_body: null },
    reminders: { after: ['3s'], content: { body: 'Reminder: %(consent_uri)s' } },
    thank_you: { enabled: true, content: { body: 'Thank you' } },
  },
};

/** Each text lies between these words, which tell it from the page around it. A quoted copy is a link preview. */
export const DOCUMENT_EXCERPT = '(?<!")First words[^]*?Last words';

const markdown = (title: string): string => `# ${title}

First words

1. We keep **your** data.
2. We keep it for 30 days.
4. This clause is numbered out of turn.

1.1 A sub-clause
1.2 Zoë's sub-clause

| Data | Kept    |
| ---- | ------- |
| Logs | 30 days |

Last words
`;

export const FILES: Record<string, string> = {
  'policies/en/1.0.md': markdown('Privacy Policy'),
  'policies/de/1.0.html': `<html><title>Datenschutz</title>{% set days = 30.0 %}
<p>First words {% for word in ['Größe', '', 'Dauer'] %}{{ word }} {% endfor %}{{ days }} Last words</p>
<form method="post"><input name="u" value="{{ user }}"><input name="h" value="{{ userhmac }}">
<input name="v" value="{{ version }}"></form></html>`,
  'terms/en.md': markdown('Terms'),
  'terms/fr.html':
    '<style>.old{text-decoration:line-through}</style><h1>Conditions</h1>' +
    '<p>First words <span class="old">90</span> 30 jours à peu près Last words</p>',
  'agreements.csv': 'user_id,policy,version,happened_at\ndee,terms,1.10,2024-05-06T07:08:09Z\n',
};
