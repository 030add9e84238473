/**
 * The rules that turn a document's source into a page. Each document is stored with the rules it was
 * published under, because people agreed to what those rules showed. To change what any source looks like,
 * add a number here and leave the earlier ones as they are.
 *
 * 1. Markdown is plain CommonMark, and templates run in nunjucks.
 * 2. Markdown keeps the author's numbers and lines, and templates render as in Jinja.
 */
export type Rendering = 1 | 2;

export const NEWEST_RENDERING = 2 satisfies Rendering;
