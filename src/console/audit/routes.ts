import type { FastifyInstance } from 'fastify';
import type { SignInParts } from '../../signin/routes.ts';
import type { Views } from '../views.ts';

export type AuditParts = SignInParts;

export function auditPages(_scope: FastifyInstance, _parts: AuditParts, _views: Views): void {}
