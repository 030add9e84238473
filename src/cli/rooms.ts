import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { HeraldError } from '../runtime/errors.ts';
import type { Adoption } from '../api/rooms.ts';
import { clientOf } from './context.ts';
import { count } from '../text/count.ts';
import { JSON_FLAG, report, table, type ReportOptions } from './output.ts';
import { addRoomsPrepare } from './rooms-prepare.ts';

const POLL_MS = 250;
const PROGRESS_EVERY_POLLS = 20;

const MEANINGS: Record<keyof Adoption['counts'], string> = {
  known: 'already on record',
  adopted: "now their user's notice room",
  duplicate: 'a further room of one user, who keeps the one they are in',
  spare: "Herald's own and empty, kept for the next user",
  unusable: 'shared, open to others, or not made for notices',
  unfinished: 'just made and still empty',
};

export function addRooms(program: Command): void {
  const command = program.command('rooms').description('prepare notice rooms, or take over existing ones');
  addRoomsPrepare(command);
  command
    .command('adopt')
    .description("take over notice rooms that Herald did not make, such as Synapse's own")
    .option(...JSON_FLAG)
    .action(async (options: ReportOptions, command: Command) => {
      const client = await clientOf(command);
      let adoption = await client.post<Adoption>('/rooms/adoption');
      for (let polls = 1; adoption.state === 'running'; polls++) {
        await sleep(POLL_MS);
        adoption = await client.get<Adoption>('/rooms/adoption');
        if (polls % PROGRESS_EVERY_POLLS === 0)
          process.stderr.write(
            `Looked through ${count(adoption.seen)} of ${count(adoption.rooms, 'room')}\n`,
          );
      }
      if (adoption.state === 'failed') {
        throw new HeraldError(`Adoption stopped: ${adoption.error}. Run it again to carry on from there.`);
      }
      const { rooms, counts } = adoption;
      report(options, { rooms, ...counts }, () => [
        `The notices user is in ${count(rooms, 'room')}.`,
        ...table(
          Object.entries(MEANINGS).map(([name, text]) => [name, counts[name as keyof typeof counts], text]),
        ),
      ]);
    });
}
