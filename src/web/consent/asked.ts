// What a user is asked to agree to, as the consent page and the account page both show it.
import { deadlineToShow } from '../../core/consent/index.ts';
import type { PublishedDocument, PublishedVersion, TemplateVariables } from '../../core/policies/index.ts';
import type { Preferences } from '../page/languages.ts';
import type { ConsentState } from './state.ts';
import { nest, wordsOf, type Text } from './texts.ts';
import type { PageTools } from './tools.ts';

/** The newest version of a policy on which a user is behind, in their language. */
export interface Asked {
  version: PublishedVersion;
  document: PublishedDocument;
  text: Text;
  deadline: number | null;
  overdue: boolean;
}

export function askedOf(
  { texts, clock }: PageTools,
  state: ConsentState,
  preferences: Preferences,
): Promise<Asked[]> {
  const asked = state.outstanding.map(async ({ version, ...grace }) => {
    const document = preferences.documentOf(version);
    return { version, document, text: await texts.of(document), ...deadlineToShow(grace, clock()) };
  });
  return Promise.all(asked);
}

/** Adds what asking.njk shows of each. `variablesOf` says what an admin's template is told about the reader. */
export function entriesFor(
  { changes }: PageTools,
  state: ConsentState,
  shown: Asked[],
  variablesOf: (version: string) => TemplateVariables,
): Promise<object[]> {
  const entries = shown.map(async (asked) => {
    const { document, text } = asked;
    const own = text.template && wordsOf(text.template(variablesOf(document.version)), document);
    const body = shown.length > 1 ? (own ? nest(own, document) : text.nested) : (own ?? text.body);
    return { ...asked, body, changes: await changes.find(state, document) };
  });
  return Promise.all(entries);
}
