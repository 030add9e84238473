import type { FastifyInstance } from 'fastify';
import type { SignInParts } from '../../signin/routes.ts';
import type { Views } from '../views.ts';

export type PeopleParts = SignInParts;

export function peoplePages(_scope: FastifyInstance, _parts: PeopleParts, _views: Views): void {}
