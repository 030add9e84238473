import type { FastifyReply } from 'fastify';
import type { z } from 'zod';
import { HeraldError } from '../../../runtime/errors.ts';
import { MAX_NAMED_USERS, MAX_TRANSLATIONS } from '../../../core/notices/index.ts';

const FIELD_PROBLEMS: Record<string, string> = {
  body: 'The message is empty. Write it first.',
  markdown: 'The message is empty. Write it first.',
  translations: `A notice can have ${MAX_TRANSLATIONS} further languages at most. Remove some.`,
  users: `A notice can name ${MAX_NAMED_USERS.toLocaleString('en')} people at most. Split the list.`,
  users_file: "The file's name is too long. Rename it.",
  match: 'The pattern is empty or has a space or an accent in it. Write it like staff-*.',
  active_within_ms: 'The number of days is not one that Herald can use. Write a whole number, like 30.',
  behind: 'That is not a policy. Choose one from the list.',
};

// The functions behind these forms word their errors for the admin API and the commands.
const REWORDINGS: [RegExp, string][] = [
  [/^(?:body|markdown): (?=is )/, 'The message '],
  [/^(?:body|markdown): /, 'In the message: '],
  [/^([a-z]{2,3}(?:-\w+)*): (?=is longer)/, 'The translation for $1 '],
  [/^([a-z]{2,3}(?:-\w+)*): (?=unknown |%\()/, 'In the translation for $1: '],
  [/^at is in the past.*/, 'The time to send has passed. Give a later one, or leave it empty to send now.'],
  [/^until must be.*/, '"Until" must be later than "Send at". Change one of them.'],
  [/(where the clocks go back\.) Add .*/, '$1 Give another time, or give it in the time zone UTC.'],
  [/^(Herald has not read all accounts yet\.).*/, '$1 Try again in a few minutes.'],
  [/Give a localpart, /, 'Give a user name, '],
  [/ in the account source \(\w+\)/, ''],
  [/(?<=\.) [^.`]*`herald [^`]*`[^.]*\./g, ''],
];

/** Checks a request against the admin API's schema for it. */
export function validate<Request>(shape: z.ZodType<Request>, request: Request): Request {
  const result = shape.safeParse(request);
  if (result.success) return result.data;
  const field = String(result.error.issues[0]?.path[0]);
  throw new HeraldError(FIELD_PROBLEMS[field] ?? 'The form is damaged. Open it again.');
}

/** Replies with `work`, or if that is refused, with the page that `errorPage` makes of the reason. */
export async function orShowError(
  reply: FastifyReply,
  work: () => Promise<FastifyReply>,
  errorPage: (error: string) => Promise<FastifyReply>,
): Promise<FastifyReply> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof HeraldError)) throw error;
    // An unknown user or policy is a fault in the form, not a missing page.
    reply.code(error.status === 404 ? 400 : error.status);
    return errorPage(REWORDINGS.reduce((text, [from, to]) => text.replace(from, to), error.message));
  }
}
