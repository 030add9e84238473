import { z } from 'zod';

export interface Page<Item, Cursor = string> {
  items: Item[];
  /** The `from` of the next page, or null at the end. */
  next: Cursor | null;
}

export const MAX_PAGE = 5000;

export const userPaging = {
  from: z.string().default(''),
  limit: z.coerce.number().int().min(1).max(MAX_PAGE).default(100),
};

/** The schema of a `Page`. */
export function pageShape<Item, Cursor>(
  item: z.ZodType<Item>,
  cursor: z.ZodType<Cursor>,
): z.ZodType<Page<Item, Cursor>> {
  const next = cursor.nullable().describe('The `from` of the next page, or null at the end');
  return z.object({ items: z.array(item), next });
}

/** Takes up to `limit + 1` rows: the extra one shows that there is another page. */
export function pageOf<Item, Cursor>(
  rows: Item[],
  limit: number,
  cursorOf: (item: Item) => Cursor,
): Page<Item, Cursor> {
  const items = rows.slice(0, limit);
  const last = items.at(-1);
  return { items, next: last && rows.length > limit ? cursorOf(last) : null };
}
