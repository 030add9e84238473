// These parts of css-tree have no published types. Its main entry loads data files, which cannot be bundled.
declare module 'css-tree/parser' {
  export { parse as default } from 'css-tree';
}

declare module 'css-tree/utils' {
  export { ident } from 'css-tree';
}

// Its own types are missing from its `exports`.
declare module '@bramus/specificity' {
  export default class Specificity {
    /** One for each selector in the list. Throws if the list is malformed. */
    static calculate(selectors: string): Specificity[];
    readonly a: number;
    readonly b: number;
    readonly c: number;
    selectorString(): string;
  }
}
