import { HeraldError, messageOf } from '../errors.ts';
import type { AdminApi } from '../http/admin-api.ts';
import { emptySurvey, surveyRooms, type Survey, type SurveyParts } from './survey.ts';

export interface Adoption extends Survey {
  state: 'running' | 'done' | 'failed';
  error?: string;
}

export function roomRoutes(api: AdminApi, parts: SurveyParts): void {
  // Only the progress is in memory: every room is stored as it is found, so another run carries on from there.
  let latest: Adoption | undefined;

  function start(): Adoption {
    const adoption: Adoption = { state: 'running', ...emptySurvey() };
    surveyRooms(parts, adoption).then(
      () => (adoption.state = 'done'),
      (error: unknown) => Object.assign(adoption, { state: 'failed', error: messageOf(error) }),
    );
    return adoption;
  }

  api.post(
    '/rooms/adoption',
    { schema: { summary: 'Start looking for notice rooms to adopt' }, config: { role: 'admin' } },
    async (_request, reply) => {
      if (latest?.state !== 'running') latest = start();
      return reply.code(202).send(latest);
    },
  );
  api.get(
    '/rooms/adoption',
    { schema: { summary: 'Show how far the adoption of rooms has got' }, config: { role: 'viewer' } },
    async () => {
      if (latest) return latest;
      throw new HeraldError('No adoption has run since Herald started. Run `herald rooms adopt`.', {
        status: 404,
      });
    },
  );
}
