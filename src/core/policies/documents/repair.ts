// What HTML needs before it is sanitised, so that it still reads as its author saw it.

/** Attributes that need no value. Any other bare word inside angle brackets is somebody's text. */
export const BARE_ATTRIBUTES = new Set(
  `allowfullscreen alt async autoplay border checked clear compact controls crossorigin defer disabled download
   hidden itemscope loop multiple muted noshade nowrap open readonly required reversed selected`.split(/\s+/),
);

const OFTEN_LEFT_OPEN = new Set(
  `html head body br hr wbr p li dt dd tr td th thead tbody tfoot col colgroup option
   b i u em strong font center span div ul ol table h1 h2 h3 h4 h5 h6`.split(/\s+/),
);

/** Text such as `<your user id>` or `<help@example.org>` parses as a tag, and would vanish. */
export function escapeFalseTags(html: string): string {
  const closed = new Set(
    Array.from(html.matchAll(/<\/([a-z][\w:-]*)/gi), ([, name = '']) => name.toLowerCase()),
  );

  function isTag(name: string, rest: string, end: string): boolean {
    if (!/^[a-z][a-z\d-]*(:[a-z][\w-]*)?$/.test(name)) return false;
    if (rest.includes('=')) return true;
    const words = rest.split(/[\s/]+/).filter(Boolean);
    if (!end || !words.every((word) => BARE_ATTRIBUTES.has(word))) return false;
    return closed.has(name) || OFTEN_LEFT_OPEN.has(name) || rest.endsWith('/');
  }

  return html.replace(/<([a-z][^\s<>/]*)([^<>]*)(>?)/gi, (tag, name: string, rest: string, end: string) =>
    isTag(name.toLowerCase(), rest.toLowerCase(), end) ? tag : `&lt;${tag.slice(1)}`,
  );
}

// One character in a symbol font, then padding. Without the font, a Wingdings square would read as "§".
const WORD_BULLET =
  /(font-family:\s?["']?(?:Symbol|Wingdings|Courier New)[^<>]{0,400}>(?:<span[^<>]{0,400}>)?)(?:[^<&\d]|&#?\w+;)(?=<span[^<>]{0,400}>(?:&nbsp;|\xa0))/gi;
const WORD_LIST_ITEM = /mso-list:\s?l\d+\slevel([2-9])[^<>]{0,400}>/gi;

/** Word writes a list as styled paragraphs. Their numbers stay as text, since clauses refer to them. */
export function repairWordLists(html: string): string {
  return html
    .replace(WORD_BULLET, '$1•')
    .replace(WORD_LIST_ITEM, (opening, level: string) => opening + '\u2003\u2003'.repeat(Number(level) - 1));
}
