// The words of config/policies/en/1.0.md. They are not read from it, because an admin may write their policy there.
import type { Sql } from '../../../db/database.ts';
import { plainText } from '../documents/markup.ts';
import type { Draft } from './draft.ts';

const NOTE = wordsOf('Example text: replace it with your own policy').join(' ');
const BODY = wordsOf(`
  What we keep. This server stores your account details, the messages and files you send, the rooms you are in, and
  the addresses and devices you connect from.
  Who can see it. The members of a room can see what you send there. If they use other servers, those servers keep a
  copy. Our administrators can read messages that are not end-to-end encrypted.
  Your choices. You can ask the administrators for a copy of your data, or to close your account.
  Changes. When this policy changes, we will send you a notice and ask you to accept the new version.`);
const REST_OF_NOTE = 'before you start Herald. It shows the form of a policy and is not legal advice.';

/** Texts are compared by runs of this many words. */
const RUN = 3;
const EXAMPLE_RUNS = new Set([...runsOf(BODY), ...runsOf(wordsOf(REST_OF_NOTE))]);
/** About a sentence. Fewer are a name or an address filled in. */
const LEAST_OWN_WORDS = 10;
const TITLE = /^\s*#\s.*|<(title|h1)\b[^<>]*>[^<]*/gi;
const STYLES = /<style\b[^<>]*>[^<]*/gi;

/** What is wrong, and the fix. */
export type Problem = [cause: string, fix: string];

type DocumentName = Record<'policy_id' | 'version' | 'language', string>;

/** What is left of the example that `init` writes: its words with next to none added, or only the note above them. */
export function traceOfExample(source: string): 'text' | 'note' | undefined {
  // Spares a long policy the parsing.
  if (!/example|administrators|servers/i.test(source)) return undefined;
  const text = plainText(source.replace(TITLE, ' ').replace(STYLES, ' ').replaceAll('<', ' <'));
  const words = wordsOf(wordsOf(text).join(' ').replace(NOTE, ''));
  const copied = new Set<number>();
  runsOf(words).forEach((run, start) => {
    if (EXAMPLE_RUNS.has(run)) for (let index = start; index < start + RUN; index++) copied.add(index);
  });
  if (copied.size >= BODY.length / 2 && words.length - copied.size < LEAST_OWN_WORDS) return 'text';
  return wordsOf(source).join(' ').includes(NOTE) ? 'note' : undefined;
}

/** The first of a draft's documents that must not be published because of the example. */
export function exampleIn({ version, documents }: Draft): Problem | undefined {
  for (const { language, source } of documents) {
    const trace = traceOfExample(source);
    const name = `The ${language} document of version ${version}`;
    if (trace === 'text')
      return [`${name} is still the example policy.`, 'Replace it with a text of your own.'];
    if (trace === 'note') {
      const note = `the example policy's note, "Example text: replace it with your own policy"`;
      return [`${name} still has ${note}.`, 'Remove the note once the text is your own.'];
    }
  }
  return undefined;
}

/** The current documents that are the example, which the first release of Herald published like any other. */
export async function examplesInForce(sql: Sql): Promise<DocumentName[]> {
  const documents = await sql.query<DocumentName & { source: string }>(
    `SELECT policy_id, version, language, source FROM documents JOIN (
       SELECT DISTINCT ON (policy_id) policy_id, version FROM policy_versions
       WHERE published_at IS NOT NULL ORDER BY policy_id, position DESC
     ) newest USING (policy_id, version)
     WHERE octet_length(source) < 20000 ORDER BY policy_id, language`,
  );
  return documents.flatMap(({ source, ...document }) => (traceOfExample(source) ? [document] : []));
}

export function publishedExample({ policy_id, version, language }: DocumentName): Problem {
  return [
    `Users are shown the example policy: it was published as version ${version} of ${policy_id}, in ${language}.`,
    'A published version never changes. Publish your own text under a higher version, which asks everyone again.',
  ];
}

function wordsOf(text: string): string[] {
  return text.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];
}

function runsOf(words: string[]): string[] {
  return words.slice(RUN - 1).map((_, start) => words.slice(start, start + RUN).join(' '));
}
