import { HeraldError } from '../runtime/errors.ts';
import { readPolicyFiles, type PolicyFiles } from '../core/policies/uploads/files.ts';
import { asLanguage } from '../text/language-tag.ts';
import type { PublishResult } from '../core/policies/uploads/publish.ts';
import { identifier, requireUploadFits, type UploadedDocument } from '../core/policies/uploads/upload.ts';
import { UnsureCodePage } from '../text/code-pages/decode.ts';
import { describeTime, parseFutureTime } from '../text/time.ts';
import type { AdminClient, Sent } from './admin-client.ts';
import { count } from '../text/count.ts';
import { report, type ReportOptions } from './output.ts';

export interface PublishOptions extends ReportOptions {
  at?: string;
  deadline?: string;
  minor?: boolean;
  dryRun?: boolean;
  name?: string;
  language?: string;
  summary?: string;
  allowOlder?: boolean;
}

// `Sent` cannot follow a notice's content, which nests without end.
type Reply = Sent<Omit<PublishResult, 'preview'>> & Pick<PublishResult, 'preview'>;

/** Checked here too, because `..` would change the URL before the service saw it. */
export function versionsPath(id: string, version: string): string {
  for (const [name, value] of Object.entries({ id, version })) {
    const problem = identifier.safeParse(value).error?.issues[0]?.message;
    if (problem) throw new HeraldError(`The ${name} "${value}" ${problem}.`);
  }
  return `/policies/${id}/versions`;
}

export async function publish(
  client: AdminClient,
  id: string,
  version: string,
  path: string,
  options: PublishOptions,
): Promise<void> {
  const url = versionsPath(id, version);
  const now = new Date();
  const time = (typed: string | undefined, name: string, endOfDay: boolean): Date | undefined =>
    typed === undefined ? undefined : parseFutureTime(typed, { name, now, endOfDay });
  const language = options.language === undefined ? undefined : languageOf(options.language);
  const files = readFiles(path, language);
  const body = {
    version,
    name: options.name,
    default_language: language,
    documents: withSummary(files.documents, options.summary),
    minor: options.minor,
    at: time(options.at, '--at', false),
    deadline: time(options.deadline, '--deadline', true),
    allow_older: options.allowOlder,
    dry_run: options.dryRun,
  };
  // The service would hang up part-way, which reads as if it were down.
  requireUploadFits(body, path);
  const release = (await client.post(url, body)) as Reply;
  report(options, { ...release, warnings: [...files.warnings, ...release.warnings] }, describe);
}

function readFiles(path: string, language: string | undefined): PolicyFiles {
  try {
    return readPolicyFiles(path, language);
  } catch (cause) {
    if (!(cause instanceof UnsureCodePage) || !cause.lacksLanguage) throw cause;
    throw new HeraldError(`${cause.message} Or name its language with --language.`, { cause });
  }
}

function languageOf(tag: string): string {
  const language = asLanguage(tag);
  if (!language)
    throw new HeraldError(`--language: "${tag}" is not a language tag. Write it like en or pt-BR.`);
  return language;
}

function withSummary(documents: UploadedDocument[], summary: string | undefined): UploadedDocument[] {
  if (summary && documents.every((document) => document.summary)) {
    throw new HeraldError(
      'Every language has a summary file, so --summary would not be used. Leave one out.',
    );
  }
  return documents.map((document) => ({ ...document, summary: document.summary || summary }));
}

function describe(release: Reply): string[] {
  const { name, default_language, languages, minor, scheduled_for, published_at, deadline, preview } =
    release;
  const others = languages.filter((language) => language !== default_language);
  const when = (label: string, iso: string | null): string[] =>
    iso ? [`  ${label} ${describeTime(new Date(iso))}`] : [];
  return [
    headline(release),
    `  Name:      ${name}${minor ? ' (a minor version, which asks nobody again)' : ''}`,
    `  Languages: ${[`${default_language} (default)`, ...others].join(', ')}`,
    ...when('In force: ', published_at ?? scheduled_for),
    ...when('Accept by:', deadline),
    `  SHA-256:   ${release.sha256}`,
    ...(preview ? describePreview(preview) : []),
    ...release.warnings.map((warning) => `Warning: ${warning}`),
  ];
}

function headline({ outcome, dry_run, policy_id, version, published_at }: Reply): string {
  const subject = `Version ${version} of ${policy_id}`;
  if (outcome === 'unchanged') {
    return `${subject} is already ${published_at ? 'published' : 'scheduled'} with this content. Nothing was changed.`;
  }
  return dry_run
    ? `${subject} would be ${outcome}. This dry run changed nothing.`
    : `${subject} is ${outcome}.`;
}

function describePreview({
  behind,
  notices,
  no_notice_because,
}: NonNullable<PublishResult['preview']>): string[] {
  return [
    '',
    no_notice_because
      ? `${count(behind, 'user')} would have to accept it. No notice would be sent: ${no_notice_because}.`
      : `${count(behind, 'user')} would be asked.`,
    ...Object.entries(notices).flatMap(([language, { body }]) => [
      '',
      `The notice in ${language}:`,
      ...(typeof body === 'string' ? body : '').split('\n').map((line) => `  ${line}`),
    ]),
  ];
}
