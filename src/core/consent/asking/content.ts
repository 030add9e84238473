import type { Account } from '../../accounts/index.ts';
import type { Config } from '../../../config/load.ts';
import { localesOf } from '../../../config/locales.ts';
import { HeraldError, messageOf } from '../../../runtime/errors.ts';
import { localpartOf } from '../../../matrix/user-id.ts';
import { compileContent } from '../../notices/index.ts';
import { asLanguage } from '../../../text/language-tag.ts';
import { nearestLanguage } from '../../../text/nearest-language.ts';
import type { JsonObject, KeyPath } from '../../../text/json.ts';
import type { Values } from '../../../text/template.ts';
import { builtInMessage, type MessageKind } from './wording.ts';

const PLACEHOLDERS = [
  'consent_uri',
  'user_id',
  'display_name',
  'policies',
  'policy_name',
  'policy_version',
  'version',
  'deadline',
];

/** A version that a message is about. */
export interface Subject {
  name: string;
  version: string;
  deadline?: Date | null;
  /** For Herald's own wording, which can leave a sentence out. An admin's would be left with a gap. */
  shown?: { deadline: Date | null; overdue: boolean };
  /** The titles of its translations. */
  titles: Record<string, string>;
}

export type Compose = (account: Account, subjects: Subject[], link: string) => JsonObject;

export interface ConsentContent {
  /** Undefined if, as in Synapse, the config names a version but no notice. */
  notice: Compose | undefined;
  reminder: Compose;
  blocked: Compose;
  thanks: Compose;
  /** Makes `subject` and `body`. */
  email: Compose;
}

type Render = (values: Values, subjects: Subject[]) => JsonObject;

interface OwnWording {
  content?: JsonObject | undefined;
  content_by_language: Record<string, JsonObject>;
}

/** Compiles every message about consent, so that a mistake in one stops start-up. */
export function compileConsentContent(config: Config): ConsentContent {
  const consent = config.user_consent;
  const notice = {
    content: consent?.server_notice_content,
    content_by_language: consent?.server_notice_content_by_language ?? {},
  };
  const silent = consent?.version && !notice.content && Object.keys(notice.content_by_language).length === 0;
  return {
    notice: silent
      ? undefined
      : composer(config, 'notice', notice, ['user_consent'], 'server_notice_content'),
    reminder: composer(config, 'reminder', consent?.reminders, ['user_consent', 'reminders']),
    blocked: composer(config, 'blocked', config.synapse_module?.blocked_notice, [
      'synapse_module',
      'blocked_notice',
    ]),
    thanks: composer(config, 'thanks', consent?.thank_you, ['user_consent', 'thank_you']),
    email: composer(config, 'email', config.email, ['email']),
  };
}

/** The admin's message in the user's language, else the admin's general one, else Herald's own. */
function composer(
  config: Config,
  kind: MessageKind,
  own: OwnWording | undefined,
  section: KeyPath,
  key = 'content',
): Compose {
  const compile = (content: JsonObject, ...keys: string[]): Render => {
    try {
      return compileContent(content, { placeholders: PLACEHOLDERS, nunjucks: true });
    } catch (cause) {
      throw new HeraldError(`${config.locate([...section, ...keys])}: ${messageOf(cause)}`, { cause });
    }
  };
  const usual = asLanguage(config.user_consent?.default_language ?? '') ?? 'en';
  const translations = Object.entries(own?.content_by_language ?? {}).map(
    ([tag, content]) => [asLanguage(tag) ?? tag, compile(content, `${key}_by_language`, tag)] as const,
  );
  const translated = translations.map(([language]) => language);
  // The admin's fr-FR is also for those who want fr or fr-CA, ahead of Herald's own French.
  const builtIn = localesOf(config)
    .all.filter(({ language }) => !nearestLanguage(language, translated))
    .map((locale): [string, Render] => [
      locale.language,
      (values, subjects) => {
        const deadline = earliestDeadline(
          subjects.map((each) => each.shown ?? each),
          locale.language,
        );
        const overdue = subjects.some(({ shown }) => shown?.overdue);
        return builtInMessage(kind, locale, { ...values, deadline }, overdue);
      },
    ]);
  const general = own?.content ? [[usual, compile(own.content, key)] as const] : builtIn;
  const renders = new Map([...general, ...translations]);
  const languages = [...renders.keys()];
  const fallback = nearestLanguage(usual, languages) ?? nearestLanguage('en', languages) ?? 'en';
  return ({ user_id, display_name, language: wanted }, subjects, link) => {
    const language = nearestLanguage(wanted, languages) ?? fallback;
    const reader = { user_id, display_name: display_name ?? localpartOf(user_id), consent_uri: link };
    return renders.get(language)!({ ...aboutVersions(subjects, language), ...reader }, subjects);
  };
}

function aboutVersions(subjects: Subject[], language: string): Record<string, string> {
  const list = (items: string[]): string =>
    items.length > 1 ? new Intl.ListFormat(tagsFor(language)).format(items) : items.join('');
  const names = subjects.map(
    ({ name, titles }) => titles[nearestLanguage(language, Object.keys(titles)) ?? ''] ?? name,
  );
  const version = list(subjects.map((subject) => subject.version));
  return {
    policies: list(subjects.map((subject, index) => `${names[index]} (${subject.version})`)),
    policy_name: list(names),
    policy_version: version,
    version,
    deadline: earliestDeadline(subjects, language),
  };
}

function earliestDeadline(subjects: Pick<Subject, 'deadline'>[], language: string): string {
  const earliest = Math.min(...subjects.map(({ deadline }) => deadline?.getTime() ?? Infinity));
  const style = { dateStyle: 'long', timeStyle: 'short', timeZone: 'UTC' } as const;
  return earliest === Infinity ? '' : `${new Date(earliest).toLocaleString(tagsFor(language), style)} UTC`;
}

function tagsFor(language: string): string[] {
  return [asLanguage(language) ?? 'en', 'en'];
}
