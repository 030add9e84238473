import { randomBytes } from 'node:crypto';
import MarkdownIt from 'markdown-it';
import { HeraldError } from '../../runtime/errors.ts';
import { keepClauses } from '../../text/markdown-clauses.ts';
import type { Values } from '../../text/template.ts';

// HTML in the source stays text, and a Matrix id or a file name does not become a link.
const markdown = new MarkdownIt({ html: false, linkify: true }).use(keepClauses);
markdown.linkify.set({ fuzzyLink: false });

/**
 * Renders Markdown once, with a stand-in for each placeholder, and puts the escaped values in afterwards.
 * A display name is therefore never read as Markdown, and `[text](%(consent_uri)s)` is a link.
 */
export function compileMarkdown(
  text: (values: Values) => string,
  names: readonly string[],
): (values: Values) => string {
  const salt = randomBytes(12).toString('hex');
  const standIns = names.map((name, index) =>
    name.endsWith('_uri') ? `https://x.invalid/${salt}${index}x` : `x${salt}${index}x`,
  );
  const html = markdown
    .render(text(Object.fromEntries(names.map((name, index) => [name, standIns[index] ?? '']))))
    .trim();
  // A bare link runs on into whatever touches it, which would spoil the signature at its end.
  if (new RegExp(`href="https://x.invalid/${salt}\\d+x(?!"|&amp;|#)`).test(html))
    throw new HeraldError(
      'The text that follows %(consent_uri)s would become part of the link. Write <%(consent_uri)s>.',
    );
  const pieces = html.split(new RegExp(`(${standIns.join('|')})`));
  return (values) =>
    pieces
      .map((piece, index) =>
        index % 2 === 0
          ? piece
          : markdown.utils.escapeHtml(values[names[standIns.indexOf(piece)] ?? ''] ?? ''),
      )
      .join('');
}
