import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Config } from '../config/load.ts';
import { HeraldError, messageOf } from '../errors.ts';
import { readTextFile } from '../text/decode.ts';
import { documentHash, type Draft, type PolicyDocument } from './draft.ts';
import { asLanguage } from './language.ts';
import { plainText, renderMarkup } from './markup.ts';
import { compileTemplate, TemplateFault, type Template } from './template.ts';

export const CONFIG_POLICY_ID = 'privacy_policy';

const SAMPLE_SIGNATURE = '0123456789abcdef'.repeat(4);

type UserConsent = NonNullable<Config['user_consent']> & { template_dir: string; version: string };

interface LanguageFile {
  language: string;
  /** Relative to the template folder, as templates name each other. */
  name: string;
}

/** The version that `user_consent` describes, with every template compiled and tried. */
export function readConfiguredVersion(config: Config): Draft | undefined {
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
  // Not part of the version, but a broken one must be found now and not by the first user to agree.
  readSuccessPages(config);
  return {
    policy_id: CONFIG_POLICY_ID,
    version,
    name: consent.policy_name,
    default_language: defaultLanguage,
    asks: true,
    documents: blame(config, 'template_dir', () => files.map((file) => readDocument(consent, file))),
  };
}

/** The admin's own `success.html`, for each language that has one. */
export function readSuccessPages(config: Config): Map<string, Template> {
  const consent = withPolicy(config);
  if (!consent) return new Map();
  return blame(config, 'template_dir', () => {
    const files = findPerLanguage(consent.template_dir, ['success.html']);
    return new Map(files.map(({ language, name }) => [language, readTemplate(consent, name).template]));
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
    throw new HeraldError(`${config.locate(['user_consent', key])}: ${messageOf(cause)}`, { cause });
  }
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

function readDocument(consent: UserConsent, { language, name }: LanguageFile): PolicyDocument {
  const path = join(consent.template_dir, name);
  if (name.endsWith('.md')) {
    const source = readPage(path);
    const title = renderMarkup('markdown', source).heading ?? consent.policy_name;
    return { language, title, format: 'markdown', source, includes: {}, sha256: documentHash(source) };
  }
  const { source, includes, publicView, askingView } = readTemplate(consent, name);
  if (!/<(form|script)\b/i.test(askingView) && !askingView.includes(SAMPLE_SIGNATURE)) {
    throw new HeraldError(
      `${path} has no form, so nobody could agree to it. Add a form that posts the fields u, h and v, ` +
        "or write the policy as a .md file, which gets Herald's form.",
    );
  }
  const title =
    plainText(/<title\b[^>]*>(.*?)<\/title>/is.exec(publicView)?.[1] ?? '') || consent.policy_name;
  return { language, title, format: 'template', source, includes, sha256: documentHash(source, includes) };
}

interface TriedTemplate extends Pick<PolicyDocument, 'source' | 'includes'> {
  template: Template;
  publicView: string;
  askingView: string;
}

/** Renders the template in each of its three states, noting every file that it reads. */
function readTemplate({ template_dir, version }: UserConsent, name: string): TriedTemplate {
  const source = readPage(join(template_dir, name));
  const includes: Record<string, string> = {};
  const readInclude = (include: string): string | undefined => {
    const path = join(template_dir, include);
    // As in Jinja, no name leads out of the folder.
    if (include.split(/[\\/]/).includes('..') || !isFile(path)) return undefined;
    return (includes[include] = readTextFile(path));
  };
  try {
    const template = compileTemplate(name, source, readInclude);
    const asking = {
      user: 'user',
      userhmac: SAMPLE_SIGNATURE,
      version,
      has_consented: false,
      public_version: false,
    };
    const publicView = template({ ...asking, user: '', userhmac: null, public_version: true });
    template({ ...asking, has_consented: true });
    return { source, includes, template, publicView, askingView: template(asking) };
  } catch (cause) {
    if (!(cause instanceof TemplateFault)) throw cause;
    const place = join(template_dir, cause.file) + (cause.line === undefined ? '' : `:${cause.line}`);
    throw new HeraldError(
      `${place}: ${cause.message}. Correct the template; text that only looks like Jinja goes between ` +
        '{% raw %} and {% endraw %}.',
      { cause },
    );
  }
}

function readPage(path: string): string {
  const text = readTextFile(path);
  if (text.trim() === '') throw new HeraldError(`${path} is empty. Write its text, or remove it.`);
  return text;
}

function isFile(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
}
