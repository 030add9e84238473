// Usage: npm run release:hold -- COMMIT. Records a release for the tests that every later one must pass.
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ROOT } from '../../scripts/run.js';
import { startPostgres } from '../harness/postgres.ts';
import { outputOf } from '../harness/subprocess.ts';
import { buildOf } from './build.ts';
import { carryOn } from './carry-on.ts';
import { readInterface } from './interface.ts';
import { pack, RELEASES_FOLDER, STORAGES, unpack } from './stored.ts';
import { Story } from './story.ts';

// Longer than any lease, retry or reminder that the story leaves behind.
const FINISHED_AFTER_MS = 45_000;

const [commit] = process.argv.slice(2);
if (!commit) throw new Error('Name the released commit: npm run release:hold -- COMMIT');
const release = (await outputOf('git', ['rev-parse', '--short=7', commit], { cwd: ROOT })).trim();
const folder = join(RELEASES_FOLDER, release);
if (existsSync(join(folder, 'interface.txt'))) throw new Error(`${release} is held already, in ${folder}.`);
mkdirSync(folder, { recursive: true });

console.log(`Building ${release}`);
const [build, postgres] = await Promise.all([buildOf(release), startPostgres()]);
const promises: string[][] = [];
for (const storage of ['postgres', 'embedded'] as const) {
  console.log(`Using it, and killing it, on ${storage}`);
  const story = await Story.play(build, storage === 'postgres' ? await postgres.createDatabase() : 'data');
  await pack(build, story, release, storage);
  promises.push(await readInterface(build, story));
  await story.deployment.stop();
}

// What the release itself does with its data is what later ones must do.
for (const storage of STORAGES) {
  console.log(`Letting it carry on from ${storage}`);
  const { herald, cast } = await unpack(build, release, storage, postgres);
  const observations = await carryOn(herald, cast, () => sleep(FINISHED_AFTER_MS));
  writeFileSync(join(folder, `${storage}.json`), `${JSON.stringify(observations, null, 1)}\n`);
}

// A field that only one run showed depends on timing.
const [first = [], second = []] = promises;
writeFileSync(join(folder, 'interface.txt'), `${first.filter((line) => second.includes(line)).join('\n')}\n`);
await postgres.stop();
console.log(`Read the files in ${folder}, and commit them.`);
