import { messageOf } from '../../src/runtime/errors.ts';
import { CRASHES } from './crashes.ts';
import { deploy, type DatabaseKind } from './deployment.ts';
import { INPUTS } from './inputs.ts';
import { violations } from './oracle.ts';
import { Random } from './random.ts';
import { checkJointStart, REPLICAS } from './replicas.ts';
import { REPLIES } from './replies.ts';
import { NEW_USERS, Workload, type World } from './workload.ts';

const FAULTS = { ...CRASHES, ...REPLIES, ...INPUTS, ...REPLICAS };
export type FaultName = keyof typeof FAULTS;

export function faultsFor(database: DatabaseKind): FaultName[] {
  return (Object.keys(FAULTS) as FaultName[]).filter(
    (name) => database === 'postgres' || !(name in REPLICAS),
  );
}

/** A running deployment, with a few users who have been asked to agree. */
export async function createWorld(database: DatabaseKind, seed: number): Promise<World> {
  const deployment = await deploy(database);
  const world: World = {
    ...deployment,
    random: new Random(seed),
    work: new Workload(deployment),
    note: () => undefined,
    takeoverSeconds: [],
    homeserverCrashes: 0,
  };
  try {
    for (let count = 0; count < NEW_USERS; count++) await world.work.register();
    await world.work.finish();
    await checkJointStart(world);
    return world;
  } catch (error) {
    await world.stop();
    throw error;
  }
}

/** Injects one fault into fresh work, lets Herald recover, and throws unless every promise was kept. */
export async function playRound(world: World, name: FaultName): Promise<string[]> {
  const notes: string[] = [];
  world.note = (text) => void notes.push(text);
  try {
    await world.work.handOutLinks();
    await FAULTS[name](world);
    await world.work.finish();
    const found = await violations(world);
    if (found.length > 0) throw new Error(found.join('\n'));
    return notes;
  } catch (cause) {
    const log = world.herald.logs().slice(-3000);
    throw new Error(`${name} (${notes.join(', ')}): ${messageOf(cause)}\nHerald's log ends:\n${log}`, {
      cause,
    });
  } finally {
    for (const { proxy } of world.replicas) proxy.reset();
  }
}
