// The keys under these are data, such as languages and table names, and not fields.
const MAPS = /\.(tables|removed|notices|translations|content|details)$/;

/** The path of every field in a JSON value, such as `items[].id`. */
export function fieldsOf(value: unknown, path: string): string[] {
  if (Array.isArray(value)) return [path, ...value.flatMap((item) => fieldsOf(item, `${path}[]`))];
  if (typeof value !== 'object' || value === null || MAPS.test(path)) return [path];
  return [path, ...Object.entries(value).flatMap(([key, item]) => fieldsOf(item, `${path}.${key}`))];
}

export interface Schema {
  type?: string | string[];
  properties?: Record<string, Schema>;
  additionalProperties?: Schema | boolean;
  items?: Schema;
  enum?: unknown[];
  const?: unknown;
  required?: string[];
  anyOf?: Schema[];
  oneOf?: Schema[];
  allOf?: Schema[];
}

/**
 * The types and values that a JSON Schema allows. It also lists the input that may be left out, and the output
 * that is always there, since users rely on those.
 */
export function fieldsIn(
  schema: Schema | boolean | undefined,
  side: 'input' | 'output',
  path: string,
): string[] {
  if (typeof schema !== 'object') return [];
  const { type = [], properties = {}, required = [], anyOf = [], oneOf = [], allOf = [] } = schema;
  const values = schema.enum ?? ('const' in schema ? [schema.const] : []);
  const keys = Object.keys(properties);
  const reliedOn =
    side === 'input'
      ? keys.filter((key) => !required.includes(key)).map((key) => `${path}.${key} is optional`)
      : required.map((key) => `${path}.${key} is always there`);
  return [
    ...[type].flat().flatMap((name) => (name === 'null' && side === 'output' ? [] : `${path}: ${name}`)),
    ...values.map((value) => `${path} = ${JSON.stringify(value)}`),
    ...reliedOn,
    ...[...anyOf, ...oneOf, ...allOf].flatMap((each) => fieldsIn(each, side, path)),
    ...fieldsIn(schema.items, side, `${path}[]`),
    ...fieldsIn(schema.additionalProperties, side, `${path}.*`),
    ...keys.flatMap((key) => fieldsIn(properties[key], side, `${path}.${key}`)),
  ];
}
