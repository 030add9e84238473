import { Document, stringify, visit } from 'yaml';

export function yamlText(value: string): string {
  return stringify(value, { lineWidth: 0 }).trimEnd();
}

/** A YAML file with a header, and a comment above each key that has one. */
export function commented(values: object, header: string[], comments: Record<string, string>): string {
  // Synapse reads YAML 1.1, in which more spellings need quotes.
  const document = new Document(values, { version: '1.1' });
  document.commentBefore = header.map((line) => ` ${line}`).join('\n');
  visit(document, {
    Scalar(role, node) {
      const comment = role === 'key' ? comments[String(node.value)] : undefined;
      if (comment) Object.assign(node, { commentBefore: ` ${comment}`, spaceBefore: true });
    },
  });
  return document.toString({ lineWidth: 0, directives: false });
}
