import type { Shape } from '../../src/config/shape.ts';

const TYPE_NAMES: Record<string, string> = {
  string: 'text',
  integer: 'number',
  boolean: 'boolean',
  object: 'section',
  array: 'list',
};

/** Markdown: one table for the top level, and one for each section. */
export function reference(root: Shape): string {
  const children = Object.entries(root.properties ?? {});
  const plain = children.filter(([, shape]) => !sectionOf(shape));
  const sections = children.flatMap(([key, shape]) => {
    const section = sectionOf(shape);
    return section ? [`### \`${key}\`\n\n${shape.description}\n\n${table(section)}`] : [];
  });
  const topLevel = table({ ...root, properties: Object.fromEntries(plain) });
  return ['## Keys', `### Top level\n\n${topLevel}`, ...sections].join('\n\n');
}

function sectionOf(shape: Shape): Shape | undefined {
  return [shape, shape.items].find((each) => each?.properties);
}

function table(section: Shape): string {
  return ['| Key | Type | Default | Meaning |', '| --- | --- | --- | --- |', ...rows(section, '')].join('\n');
}

function rows(section: Shape, prefix: string): string[] {
  return Object.entries(section.properties ?? {}).flatMap(([key, shape]) => {
    if (!shape.description) throw new Error(`Describe ${prefix}${key} in src/config/schema.ts.`);
    const fallback = section.required?.includes(key) ? 'required' : defaultOf(shape);
    const inner = sectionOf(shape);
    return [
      `| \`${prefix}${key}\` | ${typeOf(shape)} | ${fallback} | ${shape.description} |`,
      ...(inner ? rows(inner, `${prefix}${key}.`) : []),
    ];
  });
}

function typeOf(shape: Shape): string {
  if (shape.writeOnly) return 'secret';
  return shape.enum?.map(code).join(', ') ?? shape.title ?? TYPE_NAMES[String(shape.type)] ?? '';
}

function defaultOf(shape: Shape): string {
  if (shape.default === undefined || shape.type === 'object') return '';
  // An entry of a list of sections is shown by its first value.
  const shown = (value: unknown): unknown =>
    typeof value === 'object' && value ? Object.values(value)[0] : value;
  return [shape.default].flat().map(shown).map(code).join(', ');
}

function code(value: unknown): string {
  return `\`${String(value)}\``;
}
