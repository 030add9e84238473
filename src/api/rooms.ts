import { z } from 'zod';
import { HeraldError, messageOf } from '../runtime/errors.ts';
import type { AdminApi } from '../http/admin-api.ts';
import { emptySurvey, type NoticeRooms } from '../core/rooms/index.ts';
import type { Sql } from '../db/database.ts';
import { isDormant, MAY_BE_ASKED } from '../core/consent/index.ts';
import { RoomsWanted } from '../core/notices/index.ts';

const adoptionReply = z.object({
  state: z.enum(['running', 'done', 'failed']),
  error: z.string().optional(),
  rooms: z.int(),
  seen: z.int().describe('How many of the rooms have been looked at'),
  counts: z.record(z.enum(['known', 'adopted', 'duplicate', 'spare', 'unusable', 'unfinished']), z.int()),
});

export type Adoption = z.infer<typeof adoptionReply>;

export function roomRoutes(api: AdminApi, { db, rooms }: { db: Sql; rooms: NoticeRooms }): void {
  preparationRoutes(api, db, rooms);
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
          'Synapse makes the rooms here, because it would encrypt any that Herald made. They cannot be prepared.',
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
