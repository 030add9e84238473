import { z } from 'zod';
import type { KeyPath } from '../text/json.ts';

/** The title of a section that is sent as an event's content, where Matrix allows only whole numbers. */
export const EVENT_CONTENT = 'event content';

/** The part of JSON Schema that the YAML reader and the reference need. */
export interface Shape {
  type?: string | string[];
  title?: string;
  description?: string;
  default?: unknown;
  enum?: unknown[];
  anyOf?: Shape[];
  items?: Shape;
  properties?: Record<string, Shape>;
  required?: string[];
  additionalProperties?: boolean | Shape;
  /** Set on secrets. */
  writeOnly?: boolean;
}

/** What a schema expects to find in the file. */
export function shapeOf(schema: z.ZodType): Shape {
  return z.toJSONSchema(schema, { io: 'input', target: 'draft-7' }) as Shape;
}

export function allows(shape: Shape | undefined, type: string): boolean {
  return [shape?.type].flat().includes(type) || (shape?.anyOf?.some((each) => allows(each, type)) ?? false);
}

export function childShape(shape: Shape | undefined, key: string | number): Shape | undefined {
  if (typeof key === 'number') return shape?.items;
  if (shape?.properties && Object.hasOwn(shape.properties, key)) return shape.properties[key];
  const rest = shape?.additionalProperties;
  return typeof rest === 'object' && Object.keys(rest).length > 0 ? rest : undefined;
}

export function inEventContent(shape: Shape | undefined, [key, ...rest]: KeyPath): boolean {
  if (!shape || key === undefined) return false;
  return shape.title === EVENT_CONTENT || inEventContent(childShape(shape, key), rest);
}

/** The keys that a section takes, with the `_path` twin of each secret. */
export function keysOf(shape: Shape): string[] {
  return Object.entries(shape.properties ?? {}).flatMap(([key, child]) =>
    child.writeOnly ? [key, `${key}_path`] : [key],
  );
}

/** The dotted paths of every key called `name`. */
export function pathsTo(shape: Shape, name: string): string[] {
  const below = Object.entries(shape.properties ?? {}).flatMap(([key, child]) =>
    pathsTo(child, name).map((path) => `${key}.${path}`),
  );
  return keysOf(shape).includes(name) ? [name, ...below] : below;
}
