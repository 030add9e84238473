// Usage: node scripts/build.js [FOLDER [--whole]]. The folder must lie directly under the package root, as dist does.
// --whole also bundles the dependencies, for the tests, which start Herald some 300 times.
import { chmodSync, cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { build } from 'esbuild';
import { licenceNotices } from './licence-notices.js';
import { ROOT } from './run.js';

// The bundled libraries are CommonJS, and call require() for Node's modules and for Herald's dependencies.
const BANNER = `import { createRequire as createBundleRequire } from 'node:module';
const require = createBundleRequire(import.meta.url);`;

// The first two load their own files at run time, and the others are optional parts of pg and nunjucks.
const NEVER_BUNDLED = ['@electric-sql/pglite', 'jsonc-parser', 'pg-native', 'chokidar'];

const outdir = resolve(ROOT, process.argv[2] ?? 'dist');
if (!/^(dist|\.build-[\w-]+)$/.test(outdir.slice(ROOT.length)) || !outdir.startsWith(ROOT)) {
  throw new Error(`The build empties its folder, so that must be dist or .build-NAME, not ${outdir}.`);
}
const whole = process.argv[3] === '--whole';
const { dependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

rmSync(outdir, { recursive: true, force: true });
const { metafile } = await build({
  absWorkingDir: ROOT,
  entryPoints: { main: 'src/main.ts', worker: 'src/db/embedded/worker.js' },
  outdir,
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  external: whole ? NEVER_BUNDLED : Object.keys(dependencies),
  alias: {
    '@matrix-org/matrix-sdk-crypto-nodejs': './scripts/no-crypto.cjs',
    // The bridge asks for the SDK by this name. Two copies would mean two loggers and two error classes.
    '@vector-im/matrix-bot-sdk': 'matrix-bot-sdk',
  },
  banner: { js: BANNER },
  define: { __dirname: 'import.meta.dirname' },
  // Reading the maps of every dependency would slow each of the tests' starts.
  sourcemap: !whole,
  sourcesContent: false,
  metafile: true,
  logLevel: 'warning',
}).catch(() => process.exit(1)); // esbuild has already printed the errors.

// Node.js keeps each map in memory, and those of the bundled libraries are by far the largest.
for (const [output, { inputs }] of Object.entries(metafile.outputs)) {
  if (Object.keys(inputs).some((input) => input.includes('node_modules/')))
    rmSync(join(ROOT, `${output}.map`), { force: true });
}

chmodSync(join(outdir, 'main.js'), 0o755);
cpSync(join(ROOT, 'src/db/migrations'), join(outdir, 'migrations'), { recursive: true });
writeFileSync(join(outdir, 'THIRD-PARTY-NOTICES.txt'), licenceNotices(Object.keys(metafile.inputs)));
