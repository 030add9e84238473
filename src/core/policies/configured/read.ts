// Reads the version that `user_consent` names from the files in `template_dir`.
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Config } from '../../../config/load.ts';
import { codeOf, HeraldError, messageOf } from '../../../runtime/errors.ts';
import { decodeOrDoubt, MAX_TEXT_BYTES } from '../../../text/decode.ts';
import { asLanguage } from '../../../text/language-tag.ts';
import { readFileUpTo } from '../../../text/read-file.ts';
import { clauseNotes, plainText, renderMarkup } from '../documents/markup.ts';
import { TemplateFault, type Template } from '../templates/template.ts';
import { addOnlyFile, requireText } from '../uploads/files.ts';
import { CONFIG_POLICY_ID, withHash, type Draft, type PolicyDocument } from '../versions/draft.ts';
import { SAMPLE_SIGNATURE, tryTemplate, type TriedTemplate } from './try-template.ts';

/**
 * What was noticed while reading the files. Whether it is an error depends on the database: a flawed version must not
 * be published, but one that already is must not keep Herald from starting.
 */
export interface FileNotes {
  /** Each names a file whose code page is not sure, and the fix. Such a file is read as Windows-1252. */
  doubts: Set<string>;
  /** Each message that says a code page was guessed, and that code page. */
  guesses: Map<string, string>;
  /** What each language's template shows to the public. */
  pages: Map<string, string>;
  /** Why a template that only rendering 1 accepts cannot be published. */
  refusal?: HeraldError;
  /** A file that rendering 1 shows with other words or numbers than its author wrote. */
  changedFile?: string;
}

export interface ConfiguredDraft extends Draft {
  notes?: FileNotes;
}

/** The version that `user_consent` describes, with every template compiled and tried. */
export function readConfiguredVersion(config: Config): ConfiguredDraft | undefined {
  const draft = readPossiblyPublished(config);
  if (draft?.notes?.refusal) throw draft.notes.refusal;
  return draft;
}

/** The same, but a template that only rendering 1 accepts is not refused until it is known to be unpublished. */
export function readPossiblyPublished(config: Config): ConfiguredDraft | undefined {
  const consent = config.user_consent;
  // `user_consent` may hold only the settings for asking, with every policy published through the API.
  if (!consent?.template_dir || !consent.version) return undefined;
  const { template_dir, version, policy_name: name, default_language: written } = consent;
  const folder = new TemplateFolder(config, template_dir, version);
  const documents = folder.readEach([`${version}.html`, `${version}.md`], (language, file) =>
    folder.readDocument(language, file, name),
  );
  const default_language = asLanguage(written) ?? written;
  if (!documents.has(default_language)) {
    const found = [...documents.keys()].join(', ');
    const fix = found
      ? `Add one, or set user_consent.default_language to a language that has it (${found}).`
      : 'Add one, or correct the version.';
    throw new HeraldError(
      `${config.locate(['user_consent', 'version'])}: there is no ${version}.html or ${version}.md in ` +
        `${join(template_dir, written)}. ${fix}`,
    );
  }
  // Not part of the version, but a broken one must be found now and not by the first user to agree.
  folder.readSuccessPages();
  const draft = { policy_id: CONFIG_POLICY_ID, version, name, default_language, asks: true };
  return { ...draft, documents: [...documents.values()], notes: folder.notes };
}

/** The admin's own `success.html`, for each language that has one. */
export function readSuccessPages(config: Config): Map<string, Template> {
  const { template_dir, version } = config.user_consent ?? {};
  if (!template_dir || !version) return new Map();
  return new TemplateFolder(config, template_dir, version).readSuccessPages();
}

/** Files are named relative to the folder, as templates name each other. Errors start with the config's line. */
class TemplateFolder {
  readonly notes: FileNotes = { doubts: new Set(), guesses: new Map(), pages: new Map() };

  constructor(
    private readonly config: Config,
    private readonly path: string,
    private readonly version: string,
  ) {
    // The policy's name comes from the config file.
    if (config.encoding?.doubtful) this.notes.doubts.add(config.encoding.message);
  }

  /** Reads whichever of these files each language's folder holds, and returns the results by language. */
  readEach<Result>(
    fileNames: string[],
    read: (language: string, name: string) => Result,
  ): Map<string, Result> {
    try {
      return new Map([...findPerLanguage(this.path, fileNames)].map(([tag, name]) => [tag, read(tag, name)]));
    } catch (cause) {
      throw this.explain(cause);
    }
  }

  readSuccessPages(): Map<string, Template> {
    return this.readEach(
      ['success.html'],
      (tag, name) => this.try(tag, name, this.readPage(tag, name)).template,
    );
  }

  readDocument(language: string, name: string, policyName: string): PolicyDocument {
    const path = join(this.path, name);
    const source = this.readPage(language, name);
    if (name.endsWith('.md')) {
      if (clauseNotes(source).skipsNumbers) this.notes.changedFile ??= path;
      const title = renderMarkup('markdown', source).heading ?? policyName;
      return withHash({ language, title, format: 'markdown', source, includes: {} });
    }
    const { includes, views, changed } = this.try(language, name, source);
    if (changed) this.notes.changedFile ??= path;
    this.notes.pages.set(language, views.public);
    if (!/<(form|script)\b/i.test(views.asking) && !views.asking.includes(SAMPLE_SIGNATURE)) {
      throw new HeraldError(
        `${path} has no form, so nobody could agree to it. Add a form that posts the fields u, h and v, ` +
          "or write the policy as a .md file, which gets Herald's form.",
      );
    }
    const title = plainText(/<title\b[^>]*>(.*?)<\/title>/is.exec(views.public)?.[1] ?? '') || policyName;
    return withHash({ language, title, format: 'template', source, includes });
  }

  private try(language: string, name: string, source: string): TriedTemplate {
    const tried = tryTemplate(name, source, this.version, (include) => {
      // As in Jinja, no name leads out of the folder.
      const exists = !include.split(/[\\/]/).includes('..') && isFile(join(this.path, include));
      return exists ? this.read(language, include) : undefined;
    });
    if (tried.fault) this.notes.refusal ??= this.explain(tried.fault);
    return tried;
  }

  private readPage(language: string, name: string): string {
    return requireText(this.read(language, name), join(this.path, name));
  }

  private read(language: string, name: string): string {
    const path = join(this.path, name);
    const { text, doubt } = decodeOrDoubt(readFileUpTo(path, MAX_TEXT_BYTES), path, {
      language,
      markup: !/\.(md|txt)$/i.test(path),
      onGuess: (message, page) => this.notes.guesses.set(message, page),
    });
    if (doubt) this.notes.doubts.add(doubt.message);
    return text;
  }

  private explain(cause: unknown): HeraldError {
    let problem = messageOf(cause);
    if (cause instanceof TemplateFault) {
      problem =
        `${join(this.path, cause.file)}${cause.line === undefined ? '' : `:${cause.line}`}: ${problem}. ` +
        'Correct the template; text that only looks like Jinja goes between {% raw %} and {% endraw %}.';
    }
    return new HeraldError(`${this.config.locate(['user_consent', 'template_dir'])}: ${problem}`, { cause });
  }
}

function findPerLanguage(folder: string, fileNames: string[]): Map<string, string> {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory())
    throw new HeraldError(`${folder} is not a folder. Create it, with a folder per language such as en/.`);
  const files = new Map<string, string>();
  for (const entry of readdirSync(folder).sort()) {
    const language = asLanguage(entry);
    for (const name of fileNames.map((fileName) => `${entry}/${fileName}`)) {
      if (language && isFile(join(folder, name))) addOnlyFile(files, language, name, folder);
    }
  }
  return files;
}

function isFile(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
  } catch (error) {
    // Part of the path is a file, such as one named faq, which also looks like a language.
    if (codeOf(error) === 'ENOTDIR') return false;
    throw error;
  }
}
