import { statSync } from 'node:fs';
import { HeraldError } from '../runtime/errors.ts';
import type { MessageRequest } from '../core/notices/request-shape.ts';
import { languageInName, readPolicyFiles } from '../core/policies/uploads/files.ts';
import { asLanguage } from '../text/language-tag.ts';
import type { CsvFile } from '../text/csv/read.ts';
import { formatSize, readFileUpTo } from '../text/read-file.ts';
import { decodeText } from '../text/decode.ts';
import { parseContent } from './send-content.ts';
import { STANDARD_INPUT, type MessageOptions } from './send-options.ts';

// Room for a whole Matrix event in UTF-32. The service measures the event itself.
const MAX_MESSAGE_BYTES = 256 * 1024;

/** The message that the options give, with its files read. */
export async function readMessage(options: MessageOptions): Promise<MessageRequest> {
  const { body, markdown, content = '', translation = {}, language } = options;
  if (body !== undefined)
    return { body: await typedText(body), translations: await readEach(translation, typedText) };
  if (markdown === undefined) return { content: parseContent(await typedText(content)) };

  const translations = await readEach(translation, fileText);
  if (markdown !== STANDARD_INPUT && isFolder(markdown)) return readFolder(markdown, language, translations);
  if (language) throw new HeraldError(`--language chooses a file in a folder, and ${markdown} is no folder.`);
  return { markdown: await fileText(markdown), translations };
}

function readFolder(folder: string, language?: string, more: Record<string, string> = {}): MessageRequest {
  const { documents, warnings } = readPolicyFiles(folder);
  warnings.forEach(warn);
  const texts = new Map(Object.entries(more));
  for (const { language: tag = '', format, source } of documents) {
    if (format !== 'markdown') throw new HeraldError(`${folder} has HTML for ${tag}. Write it as ${tag}.md.`);
    if (texts.has(tag)) throw new HeraldError(`${tag} is both in ${folder} and a --translation. Remove one.`);
    texts.set(tag, source.trimEnd());
  }
  const main = language ?? (documents.length === 1 ? documents[0]?.language : undefined) ?? 'en';
  const markdown = texts.get(main);
  if (markdown === undefined) {
    throw new HeraldError(
      `${folder} has no ${main}.md. Say which of ${[...texts.keys()].join(', ')} users of other languages get, with --language.`,
    );
  }
  // The main language stays a translation too if its readers would otherwise get a related one, such as pt-BR for pt.
  const related = [...texts.keys()].filter((tag) => tag.split('-')[0] === main.split('-')[0]);
  if (related.length === 1) texts.delete(main);
  return { markdown, translations: texts.size > 0 ? Object.fromEntries(texts) : undefined };
}

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    // Reading it as a file says what is wrong.
    return false;
  }
}

async function readEach(
  values: Record<string, string>,
  read: (value: string, language: string) => Promise<string>,
): Promise<Record<string, string> | undefined> {
  const texts: Record<string, string> = {};
  for (const [language, value] of Object.entries(values)) texts[language] = await read(value, language);
  return Object.keys(texts).length > 0 ? texts : undefined;
}

async function typedText(value: string, language?: string): Promise<string> {
  return value === STANDARD_INPUT ? fileText(value, language) : value;
}

async function fileText(path: string, tag?: string): Promise<string> {
  const { name, bytes } = await readInput(path, MAX_MESSAGE_BYTES);
  const language = tag === undefined ? languageInName(path) : asLanguage(tag);
  const text = decodeText(bytes, name, { language, onGuess: warn }).trimEnd();
  if (text === '') throw new HeraldError(`${name} is empty. Write the message in it.`);
  return text;
}

/** Reads a file, or standard input for `-`. */
export async function readInput(path: string, maxBytes: number): Promise<CsvFile> {
  if (path !== STANDARD_INPUT) return { name: path, bytes: readFileUpTo(path, maxBytes) };
  const chunks: Buffer[] = [];
  let total = 0;
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    total += chunk.length;
    if (total > maxBytes)
      throw new HeraldError(`Standard input is larger than the limit of ${formatSize(maxBytes)}.`);
    chunks.push(chunk);
  }
  return { name: 'Standard input', bytes: Buffer.concat(chunks) };
}

export function warn(warning: string): void {
  process.stderr.write(`Warning: ${warning}\n`);
}
