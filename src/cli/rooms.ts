import type { Command } from 'commander';
import type { Adoption } from '../api/rooms.ts';
import type { Preparation } from '../core/notices/preparation.ts';
import { HeraldError } from '../runtime/errors.ts';
import { count } from '../text/count.ts';
import type { AdminClient } from './admin-client.ts';
import { reportFromService } from './context.ts';
import { follow } from './follow.ts';
import { table } from './output.ts';
import { addPurge } from './rooms-purge.ts';

const MEANINGS: Record<keyof Adoption['counts'], string> = {
  known: 'already on record',
  adopted: "now their user's notice room",
  duplicate: 'a further room of one user, who keeps the one they are in',
  spare: "Herald's own and empty, kept for the next user",
  unusable: 'shared, open to others, or not made for notices',
  unfinished: 'just made and still empty',
};

export function addRooms(program: Command): void {
  const rooms = program.command('rooms').description('prepare, take over and purge notice rooms');
  const preparing = rooms
    .command('prepare')
    .description('make rooms ahead of a large send, so that it goes faster; nobody is invited yet')
    .option('--wait', 'wait until they are made')
    .option('--stop', 'stop making them');
  reportFromService(preparing, prepare, (preparation) => [describePreparation(preparation)]);

  const adopting = rooms
    .command('adopt')
    .description("take over notice rooms that Herald did not make, such as Synapse's own");
  reportFromService(adopting, adopt, (result) => [
    `The notices user is in ${count(result.rooms, 'room')}.`,
    ...table(
      Object.entries(MEANINGS).map(([name, text]) => [name, result[name as keyof typeof result], text]),
    ),
  ]);

  addPurge(rooms);
}

function prepare(client: AdminClient, options: { wait?: boolean; stop?: boolean }): Promise<Preparation> {
  return startAndWait<Preparation>(client, '/rooms/preparation', { stop: options.stop }, (state) =>
    options.wait && state.running ? describePreparation(state) : undefined,
  );
}

function describePreparation({ running, spare, to_make }: Preparation): string {
  return `${count(spare, 'spare room')} ready; ${running ? `making ${count(to_make)} more` : 'no more are being made'}.`;
}

async function adopt(client: AdminClient): Promise<{ rooms: number } & Adoption['counts']> {
  const { state, error, rooms, counts } = await startAndWait<Adoption>(
    client,
    '/rooms/adoption',
    {},
    (now) =>
      now.state === 'running'
        ? `Looked through ${count(now.seen)} of ${count(now.rooms, 'room')}`
        : undefined,
  );
  if (state === 'failed')
    throw new HeraldError(`Adoption stopped: ${error}. Run it again to carry on from there.`);
  return { rooms, ...counts };
}

/** Starts the work at `path`, and polls it for as long as `progress` returns a line to show. */
async function startAndWait<State>(
  client: AdminClient,
  path: string,
  body: object,
  progress: (state: State) => string | undefined,
): Promise<State> {
  return follow(client, path, (await client.post(path, body)) as State, progress);
}
