import { LineCounter, parseDocument, type Document, type ErrorCode } from 'yaml';
import type { Problems } from './problems.ts';

const QUOTE_IT = 'Put the value in single quotes.';
const NO_BREAK_SPACE =
  'the line has a no-break space, as text copied from a web page does. Type an ordinary one.';
const CHECK_LAYOUT =
  'Line up the keys of a section, put a space after each colon, and quote a value that holds ": ".';

// The parser's own messages quote the file, and with it any secret on that line.
const EXPLANATIONS: Partial<Record<ErrorCode, string>> = {
  BAD_INDENT: 'the indentation is wrong, or a bracket above is not closed. Line up the keys of a section.',
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts an escape. Use single quotes.',
  BAD_SCALAR_START: `the value starts with a character that YAML reserves, such as @ or %. ${QUOTE_IT}`,
  TAG_RESOLVE_FAILED: `a value that starts with ! is a YAML tag. ${QUOTE_IT}`,
  MISSING_CHAR: `a closing quote or bracket, a comma or a colon is missing here or above. ${CHECK_LAYOUT}`,
  MULTIPLE_DOCS: 'a second YAML document starts here. Remove the --- line.',
  RESOURCE_EXHAUSTION: 'the file is nested too deeply to read.',
};

// Mistakes that the parser reports as something else or on another line, and that are hard to see in an editor.
const TYPOS: [RegExp, string][] = [
  [/^ *\t/, 'the line is indented with a tab, which YAML forbids. Use spaces.'],
  [/^[ -]*([\w.]+:)?\u00a0/, NO_BREAK_SPACE],
  [/^```/, 'this is a Markdown code fence, not YAML. Remove the line.'],
];

export interface YamlSource {
  document: Document;
  lineAt: (offset: number) => number;
}

/** Parses YAML, or reports its syntax errors and returns undefined. */
export function parseYaml(source: string, problems: Problems): YamlSource | undefined {
  const lineCounter = new LineCounter();
  const options = { lineCounter, prettyErrors: false, uniqueKeys: false, schema: 'core' };
  const document = parseDocument(source, options);
  const lineAt = (offset: number): number => Math.max(1, lineCounter.linePos(offset).line);

  const unknownTags = document.warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED');
  const errors = [...document.errors, ...unknownTags];
  if (errors.length === 0) return { document, lineAt };

  const messages = new Map<number, string>();
  source.split('\n').forEach((text, index) => {
    const typo = TYPOS.find(([pattern]) => pattern.test(text));
    if (typo) messages.set(index + 1, typo[1]);
  });
  // One such mistake causes errors on every line after it.
  for (const { code, pos } of messages.size > 0 ? errors.slice(0, 1) : errors) {
    const line = lineAt(pos[0]);
    if (!messages.has(line))
      messages.set(line, EXPLANATIONS[code] ?? `this is not valid YAML. ${CHECK_LAYOUT}`);
  }
  for (const [line, message] of messages) problems.addAtLine(line, message);
  return undefined;
}
