import type { FastifyInstance } from 'fastify';
import type { Config } from '../config/load.ts';
import { HeraldError } from '../errors.ts';
import type { Site } from './site.ts';

export type { Session } from './session.ts';

export interface SignInParts {
  config: Config;
}

export async function requireSignIn(scope: FastifyInstance, _parts: SignInParts, _site: Site): Promise<void> {
  scope.addHook('onRequest', async (request) => {
    if (!request.routeOptions.config.anonymous) throw new HeraldError('Sign in first.', { status: 401 });
  });
}
