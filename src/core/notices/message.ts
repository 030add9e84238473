import type { Account } from '../accounts/index.ts';
import { HeraldError } from '../../runtime/errors.ts';
import { localpartOf } from '../../matrix/user-id.ts';
import { asLanguage } from '../../text/language-tag.ts';
import type { JsonObject } from '../../text/json.ts';
import { nearestLanguage } from '../../text/nearest-language.ts';
import { compileText } from '../../text/template.ts';
import { checkContent, checkMessage } from './content-limits.ts';
import { compileMarkdown } from './markdown.ts';
import type { MessageRequest } from './request-shape.ts';
import type { RenderContent } from './template.ts';

const PLACEHOLDERS = ['user_id', 'display_name', 'consent_uri'];
// Long but likely values. One recipient whose name is longer still fails alone, with the reason.
const LONG_VALUES = { user_id: 'x'.repeat(100), display_name: 'x'.repeat(100), consent_uri: 'x'.repeat(250) };

/** What an announcement says, as it is stored. */
export type Message =
  | { format: 'text' | 'markdown'; text: string; translations: Record<string, string> }
  | { format: 'content'; content: JsonObject }
  /** From Synapse's API: any event, with nothing added. */
  | { format: 'event'; content: JsonObject; type: string; state_key?: string };

export type Render = (account: Account, linkFor: (userId: string) => string) => JsonObject;

/** Checks a requested message. `wrap` gives the largest event that will carry it. */
export function parseMessage(
  request: MessageRequest,
  wrap = (content: JsonObject): JsonObject => content,
): Message {
  const { body, markdown, content } = request;
  if ([body, markdown, content].filter((given) => given !== undefined).length !== 1)
    throw new HeraldError('Give exactly one of body, markdown and content.');
  const text = body ?? markdown;
  if (text === undefined) {
    if (request.translations)
      throw new HeraldError('Raw content cannot have translations. Use body or markdown.');
    const checked = checkContent(content);
    checkMessage(checked);
    checkContent(wrap(checked));
    return { format: 'content', content: checked };
  }
  const format = body === undefined ? 'markdown' : 'text';
  const translations = byLanguage(request.translations ?? {});
  const sources = { [body === undefined ? 'markdown' : 'body']: text, ...translations };
  for (const [key, source] of Object.entries(sources))
    checkContent(wrap(compileOne(format, source, key)(LONG_VALUES)));
  return { format, text, translations };
}

export function compileMessage(message: Message): Render {
  if ('content' in message) return () => message.content;
  const { format, text, translations } = message;
  const usual = compileOne(format, text, 'body');
  const languages = Object.keys(translations);
  const translated = new Map(languages.map((tag) => [tag, compileOne(format, translations[tag]!, tag)]));
  return ({ user_id, display_name, language }, linkFor) =>
    (translated.get(nearestLanguage(language, languages) ?? '') ?? usual)({
      user_id,
      display_name: display_name ?? localpartOf(user_id),
      get consent_uri() {
        return linkFor(user_id);
      },
    });
}

/** The event that replaces an earlier one's content. Clients that know no edits show its own body. */
export function asEdit(content: JsonObject, eventId: string): JsonObject {
  return {
    msgtype: content.msgtype ?? 'm.text',
    body: `* ${String(content.body)}`,
    'm.new_content': content,
    'm.relates_to': { rel_type: 'm.replace', event_id: eventId },
  };
}

export function summarise(message: Message): string {
  const text = 'text' in message ? message.text : message.content.body;
  const line =
    typeof text === 'string' ? text.trim().replace(/\s+/g, ' ') : 'type' in message ? message.type : '';
  if (line.length <= 60) return line;
  const wholeWords = line.slice(0, 59).replace(/ \S{0,15}$/, '');
  return `${wholeWords.toWellFormed()}…`;
}

function compileOne(format: 'text' | 'markdown', source: string, key: string): RenderContent {
  // No nunjucks: this text came through the API, and a template can run code.
  const body = compileText(source, key, { placeholders: PLACEHOLDERS, nunjucks: false, html: false });
  if (format === 'text') return (values) => ({ msgtype: 'm.text', body: body(values) });
  const html = compileMarkdown(body, PLACEHOLDERS);
  return (values) => ({
    msgtype: 'm.text',
    body: body(values).trim(),
    format: 'org.matrix.custom.html',
    formatted_body: html(values),
  });
}

function byLanguage(given: Record<string, string>): Record<string, string> {
  const translations: Record<string, string> = {};
  for (const [tag, text] of Object.entries(given)) {
    const language = asLanguage(tag);
    const shown = JSON.stringify(tag.slice(0, 40));
    if (!language) throw new HeraldError(`${shown} is not a language tag. Write it like fr or pt-BR.`);
    if (language in translations)
      throw new HeraldError(`There are two translations for ${language}. Remove one.`);
    translations[language] = text;
  }
  return translations;
}
