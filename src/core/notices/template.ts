import { HeraldError } from '../../runtime/errors.ts';
import { formatKeyPath, isJsonObject, type Json, type JsonObject, type KeyPath } from '../../text/json.ts';
import { compileText, type TextOptions, type Values } from '../../text/template.ts';
import { MAX_CONTENT_DEPTH } from './content-limits.ts';

type ContentOptions = Omit<TextOptions, 'html'>;
export type RenderContent = (values: Values) => JsonObject;

/**
 * Compiles the placeholders in every string of a message's content. Errors start with the key at fault.
 * Nunjucks can run any code: enable it only for content from the server's own disk.
 */
export function compileContent(
  content: JsonObject,
  options: ContentOptions,
  path: KeyPath = [],
): RenderContent {
  const fields = Object.entries(content).map(([key, value]) => ({
    key,
    render: compileValue(value, [...path, key], options),
  }));
  return (values) => Object.fromEntries(fields.map(({ key, render }) => [key, render(values)]));
}

function compileValue(value: Json, path: KeyPath, options: ContentOptions): (values: Values) => Json {
  if (path.length > MAX_CONTENT_DEPTH) {
    throw new HeraldError(`${path[0]}: is nested more than ${MAX_CONTENT_DEPTH} levels deep. Flatten it.`);
  }
  if (typeof value === 'string') {
    return compileText(value, formatKeyPath(path), { ...options, html: path.includes('formatted_body') });
  }
  if (Array.isArray(value)) {
    const items = value.map((item, index) => compileValue(item, [...path, index], options));
    return (values) => items.map((render) => render(values));
  }
  return isJsonObject(value) ? compileContent(value, options, path) : () => value;
}
