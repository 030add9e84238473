// Policies and their versions: reading documents, publishing and scheduling them, and rendering what was published.
// Its folders import in this order: configured, uploads, versions, then documents and templates.

// What is stored
export { CONFIG_POLICY_ID, documentHash, versionHash } from './versions/draft.ts';
export type { AskingPreview, Draft, PolicyDocument } from './versions/draft.ts';
export { listPolicies, readDocument, versionsOf, type StoredVersion } from './versions/history.ts';
export { COUNT_PUBLISHED, Published, PublishedCache } from './versions/published.ts';
export type { PublishedDocument, PublishedVersion } from './versions/published.ts';
export { cancelScheduled, publishDue, VERSIONS_DUE, type ScheduleParts } from './versions/store.ts';
export { examplesInForce, publishedExample } from './versions/example.ts';
export { compareVersions, isNewer, numberingOf, versionKey } from './versions/order.ts';
export {
  CARD_IMAGE_PATH,
  documentPath,
  POLICY_LIST_PATH,
  targetOf,
  type LinkTarget,
} from './versions/urls.ts';

// Publishing by command, API or console
export { decodeDocument } from './uploads/files.ts';
export {
  identifier,
  MAX_LANGUAGES,
  MAX_UPLOAD_BYTES,
  requireUploadFits,
  uploadSchema,
} from './uploads/upload.ts';
export type { Upload, UploadedDocument } from './uploads/upload.ts';
export { neighboursAt, OutOfOrder } from './uploads/rules.ts';
export { publishUpload, type PublishResult, type PublishParts } from './uploads/publish.ts';

// Publishing from the config
export { readPossiblyPublished, readSuccessPages } from './configured/read.ts';
export {
  compareConfigured,
  compareVersion,
  dependsOnRendering,
  publishFromConfig,
} from './configured/publish.ts';
export * from './configured/problems.ts';

// Rendering
export { inspectDocument } from './documents/inspect.ts';
export { LINK_SCHEMES, plainText, renderMarkup } from './documents/markup.ts';
export { compileTemplate } from './templates/compile.ts';
export { TemplateFault, type Template, type TemplateVariables } from './templates/template.ts';
export type { Rendering } from './rendering.ts';
