import type { FastifyInstance } from 'fastify';
import type { Views } from '../views.ts';
import { announcePages } from './announce.ts';
import { changingPages } from './changing.ts';
import type { NoticeParts } from './parts.ts';
import { readingPages } from './reading.ts';

export type { NoticeParts };

export function noticePages(scope: FastifyInstance, parts: NoticeParts, views: Views): void {
  readingPages(scope, parts, views);
  changingPages(scope, parts, views);
  announcePages(scope, parts, views);
}
