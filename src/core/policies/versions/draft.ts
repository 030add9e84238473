import { hash } from 'node:crypto';
import type { JsonObject } from '../../../text/json.ts';

/** The policy that `user_consent` in the config describes. */
export const CONFIG_POLICY_ID = 'privacy_policy';

/** The text of one version in one language. */
export interface PolicyDocument {
  language: string;
  title: string;
  /** Only a file on the server's own disk may be a 'template': templates can run code. */
  format: 'markdown' | 'html' | 'template';
  source: string;
  /** The files that a template includes, extends or imports, by name. */
  includes: Record<string, string>;
  /** What changed since the version before, in Markdown. */
  summary?: string | null;
  sha256: string;
}

/** A version that is ready to be published. */
export interface Draft {
  policy_id: string;
  version: string;
  name: string;
  default_language: string;
  /** False for a minor version, which asks nobody again. */
  asks: boolean;
  /** The time to accept by. */
  deadline?: Date | null;
  /** When it goes in force, if not at once. */
  scheduled_for?: Date | null;
  documents: PolicyDocument[];
}

/** What publishing a draft would do. */
export interface AskingPreview {
  /** How many accounts would be behind. */
  behind: number;
  /** The notice, for each of the draft's languages. Empty if none would be sent. */
  notices: Record<string, JsonObject>;
}

export function withHash(document: Omit<PolicyDocument, 'sha256'>): PolicyDocument {
  return { ...document, sha256: documentHash(document.source, document.includes) };
}

/** For a document of one file, this is what `sha256sum` prints for the file in UTF-8. */
export function documentHash(source: string, includes: Record<string, string> = {}): string {
  const files = Object.entries(includes).sort(([left], [right]) => (left < right ? -1 : 1));
  // No stored text holds a NUL, so different files can never join into the same bytes.
  return hash('sha256', [source, ...files.flat()].join('\0'));
}

/** Covers the documents alone, so that renaming a policy in the config is not a change of its text. */
export function versionHash({ documents }: Pick<Draft, 'documents'>): string {
  const lines = documents.map((document) => `${document.language} ${document.format} ${document.sha256}\n`);
  return hash('sha256', lines.sort().join(''));
}
