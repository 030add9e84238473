import type MarkdownIt from 'markdown-it';
import type { StateBlock, StateCore, Token } from 'markdown-it';
import { keepLines, startsClause } from './markdown-lines.ts';

/** Pass `{ notes }` to `parse` to have these filled in. */
export interface ClauseNotes {
  /** What was ambiguous. */
  warnings: string[];
  /** Whether some list does not count up in ones, so that plain CommonMark would renumber it. */
  skipsNumbers: boolean;
}

interface List {
  open: Token;
  items: Token[];
  /** An HTML list can show "1." but not "1)" or "01.", and has no room for a year. Such numbers become text. */
  asText: boolean;
  /** Every item is written "1.", which is Markdown's way to ask for counting. */
  counted: boolean;
}

/** A markdown-it plugin that keeps the author's clause numbers and lines, since other clauses refer to them. */
export function keepClauses(markdown: MarkdownIt): void {
  markdown.block.ruler.before('code', 'indented_clauses', indentedClauses);
  markdown.core.ruler.after('block', 'clauses', (state) => {
    const lists = findLists(state.tokens);
    keepParagraphLines(state.tokens, lists);
    const { notes } = state.env as { notes?: ClauseNotes };
    if (notes) takeNotes(notes, lists);
    state.tokens = keepNumbers(state, lists);
  });
}

/** Reads indented sub-clauses as Markdown, where CommonMark would make a code block of them. */
function indentedClauses(state: StateBlock, start: number, end: number): boolean {
  const indentOf = (line: number): number => state.sCount[line] ?? 0;
  const outer = state.blkIndent;
  if (indentOf(start) - outer < 4) return false;

  const [inline, close] = state.tokens.slice(-2);
  const textOf = (line: number): string => state.getLines(line, line + 1, 0, false).trimStart();
  const followsClause = close?.type === 'paragraph_close' && startsClause(inline?.content ?? '');
  let isProse = followsClause && /^([-*+] |\p{Lu}\p{Ll}* )/u.test(textOf(start));
  for (let line = start; !isProse && line < end; line++) {
    if (!state.isEmpty(line) && indentOf(line) - outer < 4) break;
    isProse = startsClause(textOf(line));
  }
  if (!isProse) return false;

  state.push('indented_open', 'div', 1);
  state.blkIndent = indentOf(start);
  state.md.block.tokenize(state, start, end);
  state.blkIndent = outer;
  state.push('indented_close', 'div', -1);
  return true;
}

/** The numbered lists, by each of their own tokens and their items' tokens. */
function findLists(tokens: Token[]): Map<Token, List> {
  const lists = new Map<Token, List>();
  const openAtLevel = new Map<number, List>();
  for (const token of tokens) {
    if (token.type === 'ordered_list_open') {
      openAtLevel.set(token.level, { open: token, items: [], asText: token.markup !== '.', counted: false });
    }
    const list = openAtLevel.get(token.type.startsWith('list_item') ? token.level - 1 : token.level);
    if (!list) continue;
    lists.set(token, list);
    if (token.type === 'list_item_open') list.items.push(token);
    if (token.type === 'ordered_list_close') {
      list.asText ||= list.items.some(({ info }) => /^0\d|\d{4}/.test(info));
      list.counted = !list.asText && list.items.length > 1 && list.items.every(({ info }) => info === '1');
      openAtLevel.delete(token.level);
    }
  }
  return lists;
}

function keepParagraphLines(tokens: Token[], lists: Map<Token, List>): void {
  const isTextItem = (token: Token | undefined): token is Token =>
    token?.type === 'list_item_open' && lists.get(token)?.asText === true;
  // The blocks that are open, each with how far its text is indented. A real list indents its own items.
  const open: { token: Token; depth: number }[] = [];
  tokens.forEach((token, index) => {
    const [parent, block] = [open.at(-2), open.at(-1)];
    const depth = block?.depth ?? 0;
    if (token.nesting === -1) {
      // A tight list has no <p> tags, and without its <li> tags its items would run together.
      if (isTextItem(parent?.token)) token.hidden = false;
      open.pop();
    } else if (token.nesting === 1) {
      if (isTextItem(block?.token)) token.hidden = false;
      const deeper = token.type === 'indented_open' || (isTextItem(block?.token) && lists.has(token));
      const indentsItself = token.type === 'list_item_open' && !lists.get(token)?.asText;
      open.push({ token, depth: indentsItself ? 0 : depth + Number(deeper) });
    } else if (block?.token.type === 'paragraph_open') {
      const item = tokens[index - 2];
      token.content = keepLines((isTextItem(item) ? labelOf(item) : '') + token.content, depth);
    }
  });
}

function takeNotes(notes: ClauseNotes, lists: Map<Token, List>): void {
  for (const { open, items, counted } of new Set(lists.values())) {
    if (!counted) {
      notes.skipsNumbers ||= new Set(items.map(({ info }, index) => Number(info) - index)).size > 1;
      continue;
    }
    notes.warnings.push(
      `every item of the list at line ${(open.map?.[0] ?? 0) + 1} is written "1.", and they are shown as ` +
        `1 to ${items.length}. Write the numbers that readers should see.`,
    );
  }
}

function keepNumbers(state: StateCore, lists: Map<Token, List>): Token[] {
  const nextNumber = new Map<List, number>();
  const make = (type: string, tag: string, nesting: Token['nesting'], content = ''): Token =>
    Object.assign(new state.Token(type, tag, nesting), { block: true, content, children: [] });

  return state.tokens.flatMap((token, index) => {
    const list = lists.get(token);
    if (!list || list.counted) return [token];
    if (list.asText) {
      // A number goes into its item's first paragraph, unless there is none.
      if (token.type !== 'list_item_open' || state.tokens[index + 1]?.type === 'paragraph_open') return [];
      const label = make('inline', '', 0, labelOf(token).trim());
      return [make('paragraph_open', 'p', 1), label, make('paragraph_close', 'p', -1)];
    }
    if (token.type !== 'list_item_open') return [token];
    const [number, expected = number] = [Number(token.info), nextNumber.get(list)];
    nextNumber.set(list, number + 1);
    if (number === expected) return [token];
    // A new list at each gap, since Matrix clients keep <ol start> but drop <li value>.
    const restart = make('ordered_list_open', 'ol', 1);
    restart.attrSet('start', String(number));
    return [make('ordered_list_close', 'ol', -1), restart, token];
  });
}

function labelOf({ info, markup }: Token): string {
  return `${info}${markup} `;
}
