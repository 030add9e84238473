import type { PublishedDocument, PublishedVersion, TemplateVariables } from '../../core/policies/index.ts';
import type { ChangeFinder, Changes } from './changes.ts';
import type { Preferences } from '../page/languages.ts';
import type { Standing } from './standing.ts';
import { nest, wordsOf, type Text, type Texts } from './texts.ts';

/** The newest version of a policy on which a user is behind, in their language. */
export interface Asked {
  version: PublishedVersion;
  document: PublishedDocument;
  deadline: number | null;
  overdue: boolean;
}

export type AskedText = Asked & { text: Text };

/** One document on the asking page. */
export interface Entry extends Pick<Asked, 'document' | 'overdue'> {
  deadline: Date | undefined;
  /** Safe HTML. */
  body: string;
  changes: Changes | undefined;
}

export function askedOf({ published, outstanding }: Standing, preferences: Preferences, now: Date): Asked[] {
  return outstanding.flatMap(({ policy_id, deadline }) => {
    const version = published.find(policy_id);
    const overdue = deadline !== null && deadline < now.getTime();
    return version ? { version, document: preferences.documentOf(version), deadline, overdue } : [];
  });
}

export function withTexts(texts: Texts, asked: Asked[]): Promise<AskedText[]> {
  return Promise.all(asked.map(async (each) => ({ ...each, text: await texts.of(each.document) })));
}

/** `variablesOf` says what an admin's template is told about the reader. */
export function entriesFor(
  shown: AskedText[],
  standing: Standing,
  changes: ChangeFinder,
  variablesOf: (version: string) => TemplateVariables,
): Promise<Entry[]> {
  const entries = shown.map(async ({ document, text, deadline, overdue }) => {
    const own = text.template && wordsOf(text.template(variablesOf(document.version)), document);
    return {
      document,
      body: shown.length > 1 ? (own ? nest(own, document) : text.nested) : (own ?? text.body),
      deadline: deadline === null ? undefined : new Date(deadline),
      overdue,
      changes: await changes.find(standing, document),
    };
  });
  return Promise.all(entries);
}
