import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import { messageOf } from '../../src/runtime/errors.ts';
import { createWorld, faultsFor, playRound, type FaultName } from './engine.ts';

const TAKEOVER_SECONDS = 15;

const { values } = parseArgs({
  options: {
    seed: { type: 'string', default: String(randomInt(1_000_000)) },
    rounds: { type: 'string' },
    embedded: { type: 'boolean', default: false },
    only: { type: 'string' },
  },
});
const database = values.embedded ? 'embedded' : 'postgres';
const known = faultsFor(database);
const names = (values.only?.split(',') ?? known) as FaultName[];
const [seed, rounds] = [Number(values.seed), Number(values.rounds ?? names.length)];
if (![seed, rounds].every(Number.isInteger) || rounds < 1 || names.some((name) => !known.includes(name))) {
  console.error('Usage: npm run test:faults -- [--seed N] [--rounds N] [--embedded] [--only FAULT,FAULT]');
  console.error(`Faults: ${known.join(', ')}`);
  process.exit(2);
}

console.log(`Seed ${seed}, ${rounds} rounds, on the ${database} database`);
const world = await createWorld(database, seed);
try {
  let deck: FaultName[] = [];
  for (let round = 1; round <= rounds; round++) {
    // Every fault comes once before any comes again.
    if (deck.length === 0) deck = world.random.shuffled(names);
    const [name, start] = [deck.pop()!, performance.now()];
    const notes = await playRound(world, name);
    console.log(
      `${round}. ${[name, ...notes, `${((performance.now() - start) / 1000).toFixed(1)} s`].join(', ')}`,
    );
  }
  const slowest = Math.max(...world.takeoverSeconds);
  if (slowest > TAKEOVER_SECONDS)
    throw new Error(`A takeover took ${slowest.toFixed(1)} s, and the limit is ${TAKEOVER_SECONDS} s.`);
  const { promised, agreed } = world.work;
  const notices = [...promised.values()].flat().length;
  console.log(`Kept: ${notices} deliveries to ${promised.size} users, and ${agreed.size} agreements`);
} catch (error) {
  console.error(`Seed ${seed} failed. ${messageOf(error)}`);
  process.exitCode = 1;
} finally {
  await world.stop();
}
process.exit();
