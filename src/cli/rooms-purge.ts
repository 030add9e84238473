import { Option, type Command } from 'commander';
import type { Purging } from '../api/rooms.ts';
import type { DeadRoom } from '../core/rooms/dead.ts';
import { HeraldError } from '../runtime/errors.ts';
import { count } from '../text/count.ts';
import type { AdminClient } from './admin-client.ts';
import { confirm } from './confirm.ts';
import { clientOf } from './context.ts';
import { follow } from './follow.ts';
import { JSON_FLAG, report, table, type ReportOptions } from './output.ts';

const PURGE = '/rooms/purge';
const ROOMS_PER_REQUEST = 1000;

const REASONS: Record<DeadRoom['reason'], string> = {
  deactivated: 'its user is deactivated',
  empty: 'out of use, and nobody is in it',
};

type Options = ReportOptions & { dryRun?: boolean; yes?: boolean; stop?: boolean };

export function addPurge(rooms: Command): void {
  rooms
    .command('purge')
    .description("delete deactivated users' notice rooms, and empty old ones, from Synapse")
    .option('--dry-run', 'only list the dead rooms')
    .option('--yes', 'do not ask for confirmation')
    .addOption(new Option('--stop', 'stop a purge that is under way').conflicts(['dryRun', 'yes']))
    .option(...JSON_FLAG)
    .action(async (options: Options, command: Command) => {
      if (!options.yes && !options.dryRun && !options.stop && !process.stdin.isTTY)
        command.error('error: purging cannot be undone, and there is no terminal to confirm on. Add --yes.');
      const client = await clientOf(command);
      if (options.stop) report(options, await client.delete(PURGE), () => ['No more rooms will be purged.']);
      else if (options.dryRun) await dryRun(client, options);
      else await purge(client, options);
    });
}

async function dryRun(client: AdminClient, options: Options): Promise<void> {
  const rooms = await findDead(client);
  const { problem } = await client.get<Purging>(PURGE);
  report(options, { rooms, problem }, () => [
    ...listing(rooms),
    `Would purge ${count(rooms.length, 'room')}.`,
    ...(problem ? [problem] : []),
  ]);
}

async function purge(client: AdminClient, options: Options): Promise<void> {
  const before = await client.get<Purging>(PURGE);
  if (before.problem) throw new HeraldError(`${before.problem} --dry-run lists dead rooms without it.`);
  const rooms = await findDead(client);
  if (rooms.length > 0 && !options.yes) {
    process.stderr.write(`${listing(rooms).join('\n')}\n`);
    if (!(await confirm(`Purge ${count(rooms.length, 'room')}? This cannot be undone. [y/N] `)))
      throw new HeraldError('Nothing was purged.');
  }
  // Only the rooms that were shown.
  for (let at = 0; at < rooms.length; at += ROOMS_PER_REQUEST)
    await client.post(PURGE, {
      room_ids: rooms.slice(at, at + ROOMS_PER_REQUEST).map(({ room_id }) => room_id),
    });

  const after = await follow(client, PURGE, await client.get<Purging>(PURGE), ({ waiting, failing }) =>
    waiting > failing
      ? `${count(waiting, 'room')} to go. Herald carries on if you interrupt this.`
      : undefined,
  );
  const purged = after.purged - before.purged;
  if (after.failing > 0) {
    throw new HeraldError(
      `Purged ${count(purged, 'room')}, but ${count(after.failing)} failed, most often with: ${after.error}. ` +
        'Herald keeps trying. `herald rooms purge --stop` ends that.',
    );
  }
  const kept = Math.max(rooms.length - purged, 0);
  report(options, { rooms, purged, kept }, () => [
    `Purged ${count(purged, 'room')}.`,
    ...(kept > 0
      ? [`Kept ${count(kept)}, which came back to life, or were left when the purge was stopped.`]
      : []),
  ]);
}

async function findDead(client: AdminClient): Promise<DeadRoom[]> {
  const rooms: DeadRoom[] = [];
  for await (const page of client.pages<DeadRoom>('/rooms/dead')) rooms.push(...page);
  return rooms;
}

function listing(rooms: DeadRoom[]): string[] {
  const rows = rooms.map(({ room_id, user_id, reason }) => [room_id, user_id, REASONS[reason]]);
  return rows.length > 0 ? table([['Room', 'User', 'Why'], ...rows]) : [];
}
