export const MAX_DOCUMENT_BYTES = 2 * 2 ** 20;
export const MAX_UPLOAD_BYTES = 8 * 2 ** 20;
export const MAX_LANGUAGES = 50;
/** Tags, or lines and marks of Markdown. Rendering time goes by these more than by bytes. */
export const MAX_PIECES = 50_000;
export const MAX_NESTING = 50;
export const MAX_SUMMARY_LENGTH = 10_000;
/** Names and titles go into notices, which must fit in one event. */
export const MAX_NAME_LENGTH = 200;
