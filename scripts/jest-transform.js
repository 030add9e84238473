import { transformSync } from 'esbuild';

export default {
  /**
   * Strips types only; `npm run typecheck` checks them.
   * @param {string} source
   * @param {string} sourcefile
   * @returns {{ code: string, map: string }}
   */
  process(source, sourcefile) {
    return transformSync(source, {
      sourcefile,
      loader: 'ts',
      format: 'esm',
      target: 'node20',
      sourcemap: true,
    });
  },
};
