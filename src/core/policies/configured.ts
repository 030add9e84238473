import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Config } from '../../config/load.ts';
import { HeraldError, messageOf } from '../../runtime/errors.ts';
import { FileReading } from './configured-files.ts';
import { requireRenderable, type RenderedDraft } from './configured-rendering.ts';
import { documentHash, type PolicyDocument } from './draft.ts';
import { asLanguage } from '../../text/language-tag.ts';
import { plainText, renderMarkup, wasRenumbered } from './documents/markup.ts';
import { isFile, SAMPLE_SIGNATURE, tryTemplate, type TemplateFile } from './template-file.ts';
import type { Template } from './templates/compile.ts';

export const CONFIG_POLICY_ID = 'privacy_policy';

type UserConsent = NonNullable<Config['user_consent']> & { template_dir: string; version: string };

interface LanguageFile {
  language: string;
  /** Relative to the template folder, as templates name each other. */
  name: string;
}

interface ReadDocument extends Pick<RenderedDraft, 'refusal' | 'changedFile'> {
  document: PolicyDocument;
}

/** The version that `user_consent` describes, with every template compiled and tried. */
export function readConfiguredVersion(config: Config): RenderedDraft | undefined {
  const draft = readPossiblyPublished(config);
  if (draft) requireRenderable(draft);
  return draft;
}

/** The same, but a template that only rendering 1 accepts is not refused until it is known to be unpublished. */
export function readPossiblyPublished(config: Config): RenderedDraft | undefined {
  const consent = withPolicy(config);
  if (!consent) return undefined;
  const { template_dir, version } = consent;
  const files = blame(config, 'template_dir', () =>
    findPerLanguage(template_dir, [`${version}.html`, `${version}.md`]),
  );
  const defaultLanguage = asLanguage(consent.default_language) ?? consent.default_language;
  if (!files.some(({ language }) => language === defaultLanguage)) {
    const found = files.map(({ language }) => language).join(', ');
    const fix = found
      ? `Add one, or set user_consent.default_language to a language that has it (${found}).`
      : 'Add one, or correct the version.';
    throw new HeraldError(
      `${config.locate(['user_consent', 'version'])}: there is no ${version}.html or ${version}.md in ` +
        `${join(template_dir, consent.default_language)}. ${fix}`,
    );
  }
  const reading = new FileReading(config);
  // Not part of the version, but a broken one must be found now and not by the first user to agree.
  const successPages = trySuccessPages(config, reading).values();
  const read = blame(config, 'template_dir', () => files.map((file) => readDocument(consent, file, reading)));
  const refusal = [...read, ...successPages].find((each) => each.refusal)?.refusal;
  return {
    policy_id: CONFIG_POLICY_ID,
    version,
    name: consent.policy_name,
    default_language: defaultLanguage,
    asks: true,
    documents: read.map(({ document }) => document),
    reading,
    refusal: refusal && located(config, 'template_dir', refusal),
    changedFile: read.find((each) => each.changedFile)?.changedFile,
  };
}

/** The admin's own `success.html`, for each language that has one. */
export function readSuccessPages(config: Config): Map<string, Template> {
  const pages = trySuccessPages(config, new FileReading(config));
  return new Map(Array.from(pages, ([language, { template }]) => [language, template]));
}

function trySuccessPages(config: Config, reading: FileReading): Map<string, TemplateFile> {
  const consent = withPolicy(config);
  if (!consent) return new Map();
  return blame(config, 'template_dir', () => {
    const files = findPerLanguage(consent.template_dir, ['success.html']);
    return new Map(files.map((file) => [file.language, readTemplate(consent, file, reading)]));
  });
}

/** `user_consent` may hold only the settings for asking, with every policy published through the API. */
function withPolicy({ user_consent: consent }: Config): UserConsent | undefined {
  const { template_dir, version } = consent ?? {};
  return consent && template_dir && version ? { ...consent, template_dir, version } : undefined;
}

function blame<Result>(config: Config, key: keyof UserConsent, read: () => Result): Result {
  try {
    return read();
  } catch (cause) {
    throw located(config, key, cause);
  }
}

function located(config: Config, key: keyof UserConsent, cause: unknown): HeraldError {
  return new HeraldError(`${config.locate(['user_consent', key])}: ${messageOf(cause)}`, { cause });
}

function findPerLanguage(folder: string, fileNames: string[]): LanguageFile[] {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw new HeraldError(`${folder} is not a folder. Create it, with a folder per language such as en/.`);
  }
  const files = new Map<string, LanguageFile>();
  for (const entry of readdirSync(folder).sort()) {
    const language = asLanguage(entry);
    if (!language) continue;
    for (const name of fileNames.map((fileName) => `${entry}/${fileName}`)) {
      if (!isFile(join(folder, name))) continue;
      const rival = files.get(language)?.name;
      if (rival)
        throw new HeraldError(`${rival} and ${name} in ${folder} are both for ${language}. Remove one.`);
      files.set(language, { language, name });
    }
  }
  return [...files.values()];
}

function readDocument(consent: UserConsent, file: LanguageFile, reading: FileReading): ReadDocument {
  const { language, name } = file;
  const path = join(consent.template_dir, name);
  if (name.endsWith('.md')) {
    const source = readPage(path, language, reading);
    const title = renderMarkup('markdown', source).heading ?? consent.policy_name;
    return {
      document: { language, title, format: 'markdown', source, includes: {}, sha256: documentHash(source) },
      changedFile: wasRenumbered(source) ? path : undefined,
    };
  }
  const { source, includes, views, refusal, changed } = readTemplate(consent, file, reading);
  reading.pages.set(language, views.public);
  if (!/<(form|script)\b/i.test(views.asking) && !views.asking.includes(SAMPLE_SIGNATURE)) {
    throw new HeraldError(
      `${path} has no form, so nobody could agree to it. Add a form that posts the fields u, h and v, ` +
        "or write the policy as a .md file, which gets Herald's form.",
    );
  }
  const title =
    plainText(/<title\b[^>]*>(.*?)<\/title>/is.exec(views.public)?.[1] ?? '') || consent.policy_name;
  return {
    document: {
      language,
      title,
      format: 'template',
      source,
      includes,
      sha256: documentHash(source, includes),
    },
    refusal,
    changedFile: changed ? path : undefined,
  };
}

function readTemplate(
  { template_dir, version }: UserConsent,
  { language, name }: LanguageFile,
  reading: FileReading,
): TemplateFile & { source: string } {
  const source = readPage(join(template_dir, name), language, reading);
  return {
    ...tryTemplate(template_dir, name, source, version, (path) => reading.read(path, language)),
    source,
  };
}

function readPage(path: string, language: string, reading: FileReading): string {
  const text = reading.read(path, language);
  if (text.trim() === '') throw new HeraldError(`${path} is empty. Write its text, or remove it.`);
  return text;
}
