// Herald's own notices and email. The link is added here, so that no translation can lose it.
import type { Locale } from '../../../config/locales.ts';
import type { JsonObject } from '../../../text/json.ts';
import type { Values } from '../../../text/template.ts';
import { compileContent } from '../../notices/index.ts';

// The texts go in as values, so that they are escaped in the HTML and never run as a template.
const REQUEST = compileContent(
  {
    msgtype: 'm.text',
    body: '%(opening)s\n%(consent_uri)s\n%(personal)s',
    format: 'org.matrix.custom.html',
    formatted_body: '<p>%(opening)s</p><p><a href="%(consent_uri)s">%(label)s</a></p><p>%(personal)s</p>',
  },
  { placeholders: ['opening', 'consent_uri', 'label', 'personal'], nunjucks: false },
);

export type MessageKind = 'notice' | 'reminder' | 'blocked' | 'thanks' | 'email';

const OPENINGS = {
  notice: 'notice.ask',
  reminder: 'notice.remind',
  blocked: 'notice.blocked',
  email: 'notice.ask',
} as const;

export function builtInMessage(
  kind: MessageKind,
  { t }: Locale,
  values: Values,
  overdue: boolean,
): JsonObject {
  if (kind === 'thanks') return { msgtype: 'm.notice', body: t('notice.thanks') };
  const request = t(OPENINGS[kind], values);
  const due = overdue ? t('page.overdue', { time: values.deadline ?? '' }) : t('notice.deadline', values);
  const opening = values.deadline ? `${request} ${due}` : request;
  const personal = t('notice.personal');
  if (kind !== 'email') return REQUEST({ ...values, opening, personal, label: t('notice.link') });
  const body = [t('email.account', values), opening, values.consent_uri, personal].join('\n\n');
  return { subject: t('email.subject', values), body };
}
