import type { FastifyInstance } from 'fastify';
import type { SignInParts } from '../../signin/routes.ts';
import type { Views } from '../views.ts';

export type OverviewParts = SignInParts & { examine: () => Promise<unknown> };

export function overviewPages(_scope: FastifyInstance, _parts: OverviewParts, _views: Views): void {}
