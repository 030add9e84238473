import type { FastifyInstance } from 'fastify';
import type { SignInParts } from '../../signin/routes.ts';
import type { Views } from '../views.ts';

export type NoticeParts = SignInParts;

export function noticePages(_scope: FastifyInstance, _parts: NoticeParts, _views: Views): void {}
