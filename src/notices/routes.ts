import { z } from 'zod';
import type { AccountMirror } from '../accounts/mirror.ts';
import type { Clock } from '../clock.ts';
import type { Database } from '../db/database.ts';
import type { AdminApi } from '../http/admin-api.ts';
import { announce } from './announcement.ts';
import { FEW } from './queueing.ts';

export interface NoticeRoutesParts {
  db: Database;
  mirror: AccountMirror;
  clock: Clock;
  wake: () => void;
}

export function noticeRoutes(api: AdminApi, { db, mirror, clock, wake }: NoticeRoutesParts): void {
  const body = z.strictObject({
    users: z.array(z.string()).min(1).max(FEW),
    body: z.string().regex(/\S/, 'is empty'),
  });
  api.post('/notices', { config: { role: 'admin' }, schema: { body } }, async (request, reply) => {
    const recipients = await Promise.all(request.body.users.map((name) => mirror.require(name)));
    const notice = await announce(
      db,
      { recipients, body: request.body.body, actor: request.caller.name },
      clock(),
    );
    wake();
    return reply.code(201).send(notice);
  });
}
