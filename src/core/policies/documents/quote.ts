const MAX_QUOTED = 80;

export function squeeze(text: string): string {
  return text.replace(/\s+/g, ' ').trim();
}

/** A document's words as a warning shows them. */
export function quote(text: string): string {
  const line = squeeze(text);
  return `"${line.length > MAX_QUOTED ? `${line.slice(0, MAX_QUOTED).toWellFormed()}...` : line}"`;
}
