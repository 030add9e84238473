import { HeraldError } from '../../runtime/errors.ts';
import { documentHash, type Draft } from './draft.ts';
import type { StoredVersion } from './history.ts';
import type { Upload, UploadedDocument } from './upload.ts';

export interface TitledDocument extends UploadedDocument {
  heading: string | undefined;
}

/** Fills in what an upload leaves out, from the version that it follows. */
export function draftOf(
  policyId: string,
  upload: Upload,
  uploaded: TitledDocument[],
  model: StoredVersion | undefined,
): Draft {
  const default_language = upload.default_language ?? model?.default_language ?? firstLanguage(uploaded);
  const documents = uploaded.map((each) => ({ ...each, language: each.language ?? default_language }));
  const languages = documents.map(({ language }) => language);
  const twice = languages.find((language, index) => languages.indexOf(language) !== index);
  if (twice) throw new HeraldError(`There are two documents for ${twice}. Remove one.`);
  const main = documents.find(({ language }) => language === default_language);
  const name = upload.name ?? model?.name ?? main?.heading ?? policyId;
  return {
    policy_id: policyId,
    version: upload.version,
    name,
    default_language,
    asks: !upload.minor,
    deadline: upload.deadline ?? null,
    scheduled_for: upload.at ?? null,
    documents: documents.map(({ language, heading, format, source, summary }) => ({
      language,
      title: heading ?? name,
      format,
      source,
      includes: {},
      summary: summary || null,
      sha256: documentHash(source),
    })),
  };
}

function firstLanguage(documents: UploadedDocument[]): string {
  const languages = documents.map(({ language }) => language ?? 'en');
  const english = languages.find((tag) => tag === 'en') ?? languages.find((tag) => tag.startsWith('en-'));
  return english ?? languages[0] ?? 'en';
}
