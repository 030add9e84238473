import { fileURLToPath } from 'node:url';
import { expect, test } from '@jest/globals';
import { build } from 'esbuild';

// They take longer to load than most commands take to run.
const MATRIX_LIBRARIES = ['matrix-bot-sdk', 'matrix-appservice-bridge'];

test('only init, doctor and serve load the Matrix libraries', async () => {
  const { metafile } = await build({
    absWorkingDir: fileURLToPath(new URL('../..', import.meta.url)),
    entryPoints: ['src/main.ts'],
    bundle: true,
    write: false,
    metafile: true,
    format: 'esm',
    platform: 'node',
    packages: 'external',
  });
  const importsOf = (file) => metafile.inputs[file]?.imports ?? [];
  function loadedWith(entry) {
    const files = new Set([entry]);
    for (const file of files)
      for (const { path, kind } of importsOf(file)) if (kind !== 'dynamic-import') files.add(path);
    return [...files];
  }

  const byCommands = Object.keys(metafile.inputs)
    .filter((file) => file.startsWith('src/cli/'))
    .flatMap((file) => importsOf(file).filter(({ kind }) => kind === 'dynamic-import'))
    .map(({ path }) => path);
  const loading = [...new Set(['src/main.ts', ...byCommands])].filter((entry) =>
    loadedWith(entry).some((file) => MATRIX_LIBRARIES.includes(file)),
  );
  expect(loading.filter((entry) => !/^src\/(cli\/init\/|doctor\/)/.test(entry))).toEqual([
    'src/cli/serve.ts',
  ]);
});
