import { z } from 'zod';
import { HeraldError, messageOf } from '../runtime/errors.ts';
import type { AdminApi } from '../http/admin-api.ts';
import { route } from '../http/admin-routes.ts';
import { deadRoom, emptySurvey, listDeadRooms, purgeProgress, queuePurges } from '../core/rooms/index.ts';
import { readPurgeProgress, stopPurging, type DeadRoomParts, type NoticeRooms } from '../core/rooms/index.ts';
import { pageShape } from '../db/paging.ts';
import type { Clock } from '../runtime/clock.ts';
import type { Sql } from '../db/database.ts';
import { isDormant, MAY_BE_ASKED } from '../core/consent/index.ts';
import { RoomsWanted } from '../core/notices/index.ts';

const MAX_ROOMS_PER_REQUEST = 1000;
const NEEDS_TOKEN =
  "Only a Synapse admin can purge rooms. Set homeserver.admin_token to a server admin's access token, and restart Herald.";

const roomId = z.string().regex(/^![ -~]{1,254}$/, 'must be a room id');

const adoptionReply = z.object({
  state: z.enum(['running', 'done', 'failed']),
  error: z.string().optional(),
  rooms: z.int(),
  seen: z.int().describe('How many of the rooms have been looked at'),
  counts: z.record(z.enum(['known', 'adopted', 'duplicate', 'spare', 'unusable', 'unfinished']), z.int()),
});

export type Adoption = z.infer<typeof adoptionReply>;

const purgingReply = purgeProgress.extend({
  problem: z.string().nullable().describe('Why Herald cannot purge rooms, if it cannot'),
});

export type Purging = z.infer<typeof purgingReply>;

type RoomRouteParts = DeadRoomParts & { rooms: NoticeRooms; clock: Clock; wake: () => void };

export function roomRoutes(api: AdminApi, parts: RoomRouteParts): void {
  preparationRoutes(api, parts.db, parts.rooms);
  adoptionRoutes(api, parts.rooms);
  purgeRoutes(api, parts);
}

function adoptionRoutes(api: AdminApi, rooms: NoticeRooms): void {
  // Only the progress is in memory: every room is stored as it is found, so another run carries on from there.
  let latest: Adoption | undefined;

  function start(): Adoption {
    const adoption: Adoption = { state: 'running', ...emptySurvey() };
    rooms.survey(adoption).then(
      () => (adoption.state = 'done'),
      (error: unknown) => Object.assign(adoption, { state: 'failed', error: messageOf(error) }),
    );
    return adoption;
  }

  api.post(
    '/rooms/adoption',
    {
      schema: { summary: 'Start looking for notice rooms to adopt', response: { 202: adoptionReply } },
      config: { role: 'admin' },
    },
    async (_request, reply) => {
      if (latest?.state !== 'running') latest = start();
      return reply.code(202).send(latest);
    },
  );
  api.get(
    '/rooms/adoption',
    {
      schema: { summary: 'Show how far the adoption of rooms has got', response: { 200: adoptionReply } },
      config: { role: 'viewer' },
    },
    async () => {
      if (latest) return latest;
      throw new HeraldError('No adoption has run since Herald started. Run `herald rooms adopt`.', {
        status: 404,
      });
    },
  );
}

function preparationRoutes(api: AdminApi, db: Sql, rooms: NoticeRooms): void {
  const wanted = new RoomsWanted(db, { MAY_BE_ASKED, isDormant });
  const response = { 200: z.object({ running: z.boolean(), spare: z.int(), to_make: z.int() }) };
  const body = z.strictObject({ stop: z.boolean().optional() }).nullish();
  api.post(
    '/rooms/preparation',
    { schema: { summary: 'Start or stop making spare rooms', body, response }, config: { role: 'admin' } },
    async (request) => {
      const start = !request.body?.stop;
      if (start && !(await rooms.usesSpares())) {
        throw new HeraldError(
          'Synapse makes the rooms here, because it would encrypt any that Herald made, or server_notices.made_by_synapse is set. They cannot be prepared.',
          { status: 409 },
        );
      }
      return wanted.request(start);
    },
  );
  api.get(
    '/rooms/preparation',
    { schema: { summary: 'Show how many spare rooms are ready', response }, config: { role: 'viewer' } },
    () => wanted.read(),
  );
}

function purgeRoutes(api: AdminApi, parts: RoomRouteParts): void {
  const { db, homeserver, clock, wake } = parts;
  const problem = homeserver.admin ? null : NEEDS_TOKEN;
  api.get(
    '/rooms/dead',
    route('admin', {
      summary: 'List the dead rooms. A page that is not the last can be empty',
      querystring: z.strictObject({ from: z.string().default('') }),
      response: { 200: pageShape(deadRoom, z.string()) },
    }),
    ({ query }) => listDeadRooms(parts, query.from),
  );
  api.post(
    '/rooms/purge',
    route('admin', {
      summary: 'Start purging those of these rooms that are dead',
      body: z.strictObject({ room_ids: z.array(roomId).max(MAX_ROOMS_PER_REQUEST) }),
      response: { 202: z.object({ added: z.int().describe('How many were queued, to be checked again') }) },
    }),
    async ({ body }, reply) => {
      if (problem && body.room_ids.length > 0) throw new HeraldError(problem, { status: 409 });
      const added = await queuePurges(db, body.room_ids, clock());
      wake();
      return reply.code(202).send({ added });
    },
  );
  const response = { 200: purgingReply };
  const read = async (): Promise<Purging> => ({ ...(await readPurgeProgress(db)), problem });
  api.get('/rooms/purge', route('viewer', { summary: 'Show how far purging has got', response }), read);
  api.delete('/rooms/purge', route('admin', { summary: 'Stop purging rooms', response }), () =>
    stopPurging(db).then(read),
  );
}
