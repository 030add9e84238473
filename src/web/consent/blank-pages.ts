import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import MarkdownIt from 'markdown-it';
import type { Page } from '../page/layout.ts';

/** All that one of Herald's own pages says about who is reading it. */
export interface Identity {
  userId: string;
  u: string;
  h: string;
  /** `u` and `h` as a query string. */
  query: string;
}

const { escapeHtml } = new MarkdownIt().utils;
const CACHED_CHARACTERS = 8_000_000;
// Random, so that no document can hold a blank of its own.
const MARK = randomBytes(16).toString('hex');
const blank = (field: keyof Identity): string => MARK + field + MARK;
const BLANKS: Identity = { userId: blank('userId'), u: blank('u'), h: blank('h'), query: blank('query') };

/** Most users get the same page but for their name, so it is rendered once with blanks, and then filled in. */
export class BlankPages {
  readonly #pages = new LRUCache<string, { pieces: string[]; page: Page }>({
    maxSize: CACHED_CHARACTERS,
    sizeCalculation: ({ page }) => page.html.length,
  });

  /** `key` must hold everything else on which the page depends. */
  async fill<Reader extends Identity>(
    key: unknown[],
    reader: Reader,
    render: (blanks: Reader) => Page | Promise<Page>,
  ): Promise<Page> {
    const name = JSON.stringify(key);
    let known = this.#pages.get(name);
    if (!known) {
      const page = await render({ ...reader, ...BLANKS });
      known = { page, pieces: page.html.split(MARK) };
      this.#pages.set(name, known);
    }
    const filled = known.pieces.map((piece, index) =>
      index % 2 ? escapeHtml(reader[piece as keyof Identity]) : piece,
    );
    return { ...known.page, html: filled.join('') };
  }
}
