import { HeraldError } from '../../../runtime/errors.ts';
import { messageRequest, type Message, type MessageRequest } from '../../../core/notices/index.ts';
import { asLanguage } from '../../../text/language-tag.ts';
import type { Form } from '../form.ts';
import { validate } from './refusals.ts';

/** A message as it stands in a form, right or wrong. */
export interface MessageForm {
  format: 'markdown' | 'text';
  text: string;
  translations: { language: string; text: string }[];
}

/** Also adds or removes a language, if that is the button that was pressed. */
export function readMessageForm(form: Form): MessageForm {
  const step = form.text('step');
  const texts = form.list('translation');
  const translations = form
    .list('language')
    .map((language, index) => ({ language: language.trim(), text: texts[index] ?? '' }))
    .filter((_, index) => step !== `remove-${index}`);
  if (step === 'add') translations.push({ language: '', text: '' });
  const format = form.text('format') === 'text' ? 'text' : 'markdown';
  return { format, text: form.text('text'), translations };
}

/** Of raw content, only the plain text can be put in a form. */
export function messageFormOf(message: Message): MessageForm {
  if ('content' in message) {
    const text = String(message.content.body ?? '').replaceAll('%', '%%');
    return { format: 'text', text, translations: [] };
  }
  const translations = Object.entries(message.translations).map(([language, text]) => ({ language, text }));
  return { ...message, translations };
}

export function messageRequestOf({ format, text, translations }: MessageForm): MessageRequest {
  const byLanguage: Record<string, string> = {};
  for (const { language: typed, text: translation } of translations) {
    if (!typed && !translation.trim()) continue;
    const language = asLanguage(typed);
    const problem = typed
      ? `"${typed.slice(0, 40)}" is not a language code`
      : 'A translation has no language';
    if (!language) throw new HeraldError(`${problem}. Give one like fr or pt-BR.`);
    if (!translation.trim())
      throw new HeraldError(`The translation for ${language} is empty. Write it, or remove the language.`);
    if (language in byLanguage)
      throw new HeraldError(`There are two translations for ${language}. Remove one.`);
    byLanguage[language] = translation;
  }
  const key = format === 'text' ? 'body' : 'markdown';
  return validate(messageRequest, { [key]: text, translations: byLanguage });
}
