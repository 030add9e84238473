import { HeraldError } from '../../../runtime/errors.ts';
import { messageRequest, type Message, type MessageRequest } from '../../../core/notices/index.ts';
import { asLanguage } from '../../../text/language-tag.ts';
import type { Form } from '../form.ts';
import { checked } from './refusals.ts';

/** A message as it stands in a form, right or wrong. */
export interface Writing {
  format: 'markdown' | 'text';
  text: string;
  translations: { language: string; text: string }[];
}

/** Also adds or removes a language, if that is the button that was pressed. */
export function readWriting(form: Form): Writing {
  const step = form.text('step');
  const texts = form.list('translation');
  const translations = form
    .list('language')
    .map((language, index) => ({ language: language.trim(), text: texts[index] ?? '' }))
    .filter((_, index) => step !== `remove-${index}`);
  if (step === 'add') translations.push({ language: '', text: '' });
  return {
    format: form.text('format') === 'text' ? 'text' : 'markdown',
    text: form.text('text'),
    translations,
  };
}

/** Of raw content, only the plain text can be put in a form. */
export function writingOf(message: Message): Writing {
  if ('content' in message)
    return {
      format: 'text',
      text: String(message.content.body ?? '').replaceAll('%', '%%'),
      translations: [],
    };
  const translations = Object.entries(message.translations).map(([language, text]) => ({ language, text }));
  return { ...message, translations };
}

export function messageRequestOf({ format, text, translations }: Writing): MessageRequest {
  const byLanguage: Record<string, string> = {};
  for (const { language: typed, text: translation } of translations) {
    if (!typed && !translation.trim()) continue;
    const language = asLanguage(typed);
    if (!language) {
      const problem = typed
        ? `"${typed.slice(0, 40)}" is not a language code`
        : 'A translation has no language';
      throw new HeraldError(`${problem}. Give one like fr or pt-BR.`);
    }
    if (!translation.trim())
      throw new HeraldError(`The translation for ${language} is empty. Write it, or remove the language.`);
    if (language in byLanguage)
      throw new HeraldError(`There are two translations for ${language}. Remove one.`);
    byLanguage[language] = translation;
  }
  return checked(messageRequest, {
    [format === 'text' ? 'body' : 'markdown']: text,
    translations: byLanguage,
  });
}
