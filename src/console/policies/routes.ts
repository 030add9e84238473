import type { FastifyInstance } from 'fastify';
import type { ReleaseParts } from '../../policies/release.ts';
import type { SignInParts } from '../../signin/routes.ts';
import type { Views } from '../views.ts';

export type PolicyParts = SignInParts & ReleaseParts;

export function policyPages(_scope: FastifyInstance, _parts: PolicyParts, _views: Views): void {}
