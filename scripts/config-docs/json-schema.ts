import { allows, type Shape } from '../../src/config/shape.ts';

type JsonSchema = Record<string, unknown>;

/** The schema as an editor needs it: widened by the spellings that Herald's YAML reader accepts. */
export function publishedSchema(shape: Shape): JsonSchema {
  return { title: 'Herald configuration', ...widen(shape, true) };
}

function widen(shape: Shape, required: boolean): JsonSchema {
  const types = [shape.type ?? []].flat();
  let choices = shape.enum;
  if (allows(shape, 'string')) {
    types.push('number');
    choices = choices?.flatMap((choice) =>
      /^\d+$/.test(String(choice)) ? [choice, Number(choice)] : [choice],
    );
  }
  if (allows(shape, 'boolean')) {
    types.push('string');
    choices = [true, false, ...['yes', 'no', 'on', 'off'].flatMap(letterCases)];
  }
  return {
    ...shape,
    type: required ? types : [...types, 'null'],
    enum: choices && (required ? choices : [...choices, null]),
    items: shape.items && widen(shape.items, true),
    ...(shape.properties && widenSection(shape, shape.properties)),
  };
}

function widenSection(section: Shape, children: Record<string, Shape>): JsonSchema {
  const properties: Record<string, JsonSchema> = {};
  const required: string[] = [];
  const secretOrFile: JsonSchema[] = [];
  for (const [key, child] of Object.entries(children)) {
    const needed = section.required?.includes(key) ?? false;
    properties[key] = widen(child, needed);
    if (child.writeOnly) {
      properties[`${key}_path`] = { type: ['string', 'null'], description: `A file that holds \`${key}\`.` };
      if (needed) secretOrFile.push({ anyOf: [{ required: [key] }, { required: [`${key}_path`] }] });
    } else if (needed) {
      required.push(key);
    }
  }
  return {
    properties,
    required: required.length > 0 ? required : undefined,
    allOf: secretOrFile.length > 0 ? secretOrFile : undefined,
  };
}

function letterCases(word: string): string[] {
  return [word, word.charAt(0).toUpperCase() + word.slice(1), word.toUpperCase()];
}
