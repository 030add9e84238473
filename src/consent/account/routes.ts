import type { FastifyInstance } from 'fastify';
import type { SignInParts } from '../../signin/routes.ts';

export function mountAccountPage(_listener: FastifyInstance, _parts: SignInParts): void {}
