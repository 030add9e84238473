import { installPackages } from './install-packages.js';
import { run } from './run.js';

installPackages();
// The demo suggests commands to try, and those run from dist.
if (process.stdout.isTTY) run(process.execPath, ['scripts/build.js']);

// Loaded only now, as a fresh clone starts without tsx.
(await import('tsx/esm/api')).register();
const { runDemo } = await import('./demo-story.ts');

const args = process.argv.slice(2);
if (args.some((arg) => arg !== '--once')) {
  console.error('Usage: npm run demo [-- --once]');
  process.exit(2);
}
await runDemo({ stayUp: process.stdout.isTTY && args.length === 0 });
