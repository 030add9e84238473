import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { startPostgres, waitFor } from '../harness/index.ts';
import { thisBuild } from '../releases/build.ts';
import { carryOn } from '../releases/carry-on.ts';
import { readInterface } from '../releases/interface.ts';
import { heldReleases, RELEASES_FOLDER, STORAGES, unpack } from '../releases/stored.ts';
import { Story } from '../releases/story.ts';

let build, postgres, offered;

beforeAll(async () => {
  [build, postgres] = await Promise.all([thisBuild(), startPostgres()]);
});
afterAll(() => postgres?.stop());

async function readOffered() {
  const story = await Story.play(build, await postgres.createDatabase());
  return new Set(await readInterface(build, story).finally(() => story.deployment.stop()));
}

describe.each(heldReleases())('release %s', (release) => {
  const read = (name) => readFileSync(join(RELEASES_FOLDER, release, name), 'utf8');

  test('every command, flag, config key, route, field and migration is still there', async () => {
    const lines = await (offered ??= readOffered());
    const promised = read('interface.txt').trimEnd().split('\n');
    expect(promised.filter((line) => !lines.has(line))).toEqual([]);
  });

  test.each(STORAGES)(
    'what it stored (%s) is whole, and its work in flight is done once',
    async (storage) => {
      const expected = JSON.parse(read(`${storage}.json`));
      const { herald, cast } = await unpack(build, release, storage, postgres);
      const untilFinished = (readOutcome) =>
        waitFor(async () => expect(await readOutcome()).toEqual(expected.outcome), { interval: 500 });
      expect(await carryOn(herald, cast, untilFinished)).toMatchObject(expected);
    },
  );
});
