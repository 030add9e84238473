import rateLimit from '@fastify/rate-limit';
import type { FastifyInstance } from 'fastify';
import { addressOf, networkOf } from './client-address.ts';

const REMEMBERED_ADDRESSES = 20_000;
// A shared cache would serve one client's figures to others.
const NO_FIGURES = { 'x-ratelimit-limit': false, 'x-ratelimit-remaining': false, 'x-ratelimit-reset': false };

/** Gives each client address one allowance for all routes registered afterwards. 0 lifts the limit. */
export function limitRate(listener: FastifyInstance, perMinute: number): void {
  if (perMinute === 0) return;
  listener.register(rateLimit, {
    max: perMinute,
    timeWindow: 60_000,
    cache: REMEMBERED_ADDRESSES,
    keyGenerator: (request) => networkOf(addressOf(request)),
    addHeaders: NO_FIGURES,
    addHeadersOnExceeding: NO_FIGURES,
  });
}
