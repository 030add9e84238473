export { readingProblems, requireSureReading } from './configured-files.ts';
export { dependsOnRendering, renderingProblem, requireRenderable } from './configured-rendering.ts';
export { CONFIG_POLICY_ID, readPossiblyPublished, readSuccessPages } from './configured.ts';
export { documentHash, versionHash, type AskingPreview, type Draft, type PolicyDocument } from './draft.ts';
export { examplesInForce, publishedExample } from './example.ts';
export { decodeDocument } from './files.ts';
export { configuredProblem, publishFromConfig, waitingExample } from './from-config.ts';
export { listPolicies, versionsOf, type StoredVersion } from './history.ts';
export { inspectDocument } from './documents/inspect.ts';
export { MAX_LANGUAGES, MAX_UPLOAD_BYTES } from './limits.ts';
export { LINK_SCHEMES, plainText, renderMarkup } from './documents/markup.ts';
export { compareConfigured, compareVersion, type ConfiguredOutcome } from './publish.ts';
export {
  COUNT_PUBLISHED,
  Published,
  PublishedCache,
  type PublishedDocument,
  type PublishedVersion,
} from './published.ts';
export { releaseUpload, type Release, type ReleaseParts } from './release.ts';
export type { Rendering } from './rendering.ts';
export { neighboursAt, OutOfOrder } from './rules.ts';
export { cancelScheduled, publishDue, type ScheduleParts } from './schedule.ts';
export { TemplateFault } from './templates/template.ts';
export { compileTemplate, type Template, type TemplateVariables } from './templates/compile.ts';
export { identifier, requireUploadFits, uploadSchema, type Upload, type UploadedDocument } from './upload.ts';
export { CARD_IMAGE_PATH, documentPath, POLICY_LIST_PATH, targetOf, type LinkTarget } from './urls.ts';
export { compareVersions, isNewer, numberingOf, versionKey } from './version.ts';
