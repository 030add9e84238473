import { InvalidArgumentError, Option, type Command } from 'commander';
import { asLanguage } from '../text/language-tag.ts';
import { JSON_FLAG, type ReportOptions } from './output.ts';

export const STANDARD_INPUT = '-';

export interface MessageOptions {
  body?: string;
  markdown?: string;
  content?: string;
  /** Text by language with `body`, and paths with `markdown`. */
  translation?: Record<string, string>;
  language?: string;
}

export interface WaitOptions extends ReportOptions {
  wait?: boolean;
}

export interface SendOptions extends MessageOptions, WaitOptions {
  all?: true;
  match?: string;
  usersFile?: string;
  activeWithin?: string;
  behind?: string;
  at?: string;
  until?: string;
  pin?: boolean;
  dryRun?: boolean;
  yes?: boolean;
}

export function withMessageOptions(command: Command): Command {
  return command
    .option('--body <text>', 'the message as plain text, or - for standard input', once)
    .option('--markdown <path>', 'a Markdown file, a folder of <language>.md files, or -', once)
    .option('--content <json>', "the event's content, sent as it is, or -", once)
    .addOption(
      new Option('--translation <language=...>', 'text with --body, a file with --markdown; may be repeated')
        .argParser(addTranslation)
        .conflicts('content'),
    )
    .addOption(
      new Option('--language <tag>', "which of a folder's files users of other languages get (default: en)")
        .argParser(languageOf)
        .conflicts(['body', 'content']),
    );
}

export function withWaitOptions(command: Command): Command {
  return command
    .option('--wait', 'show progress to the end; exit 1 if a delivery failed or a user is unreachable')
    .option(...JSON_FLAG);
}

/** Commander would keep the last of two values and drop the other. */
export function once(value: string, previous: string | undefined): string {
  if (previous !== undefined) throw new InvalidArgumentError('Give this option only once.');
  return value;
}

/** Ends with a usage error unless exactly one of the named choices was given. */
export function requireOne(command: Command, what: string, choices: Record<string, unknown>): void {
  const names = Object.keys(choices);
  const given = names.filter((name) => choices[name] !== undefined);
  if (given.length === 0) command.error(`error: say ${what}, with one of ${names.join(', ')}.`);
  if (given.length > 1) command.error(`error: ${given.join(' and ')} cannot be used together. Give one.`);
}

export function checkMessageOptions(command: Command, options: SendOptions): void {
  const { body, markdown, content } = options;
  requireOne(command, 'what to send', { '--body': body, '--markdown': markdown, '--content': content });
  if (readersOfInput(options) > 1) command.error('error: only one option can read standard input (-).');
}

export function readersOfInput(options: SendOptions): number {
  const { body, markdown, content, usersFile, translation = {} } = options;
  const values = [body, markdown, content, usersFile, ...Object.values(translation)];
  return values.filter((value) => value === STANDARD_INPUT).length;
}

function addTranslation(typed: string, previous: Record<string, string> = {}): Record<string, string> {
  const [, tag, value] = /^([^=]+)=(.+)$/s.exec(typed) ?? [];
  if (!tag || !value)
    throw new InvalidArgumentError('Write it like fr=Bonjour, or fr=avis.md with --markdown.');
  const language = languageOf(tag);
  if (language in previous) throw new InvalidArgumentError(`${language} is given twice. Remove one.`);
  return { ...previous, [language]: value };
}

function languageOf(tag: string): string {
  const language = asLanguage(tag);
  if (!language) throw new InvalidArgumentError(`"${tag}" is not a language tag. Write it like fr or pt-BR.`);
  return language;
}
