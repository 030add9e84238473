import rateLimit, { normalizeIP } from '@fastify/rate-limit';
import type { FastifyInstance } from 'fastify';

const REMEMBERED_ADDRESSES = 20_000;
const IPV6_PREFIX = 64;
// Some proxies add the client's port, which differs for every connection.
const WITH_PORT = /^(?:\[(.+)\](?::\d+)?|([\d.]+):\d+)$/;
// A shared cache would serve one client's figures to others.
const NO_FIGURES = { 'x-ratelimit-limit': false, 'x-ratelimit-remaining': false, 'x-ratelimit-reset': false };

/** Gives each client address one allowance for all routes registered afterwards. 0 lifts the limit. */
export function limitRate(listener: FastifyInstance, perMinute: number): void {
  if (perMinute === 0) return;
  listener.register(rateLimit, {
    max: perMinute,
    timeWindow: 60_000,
    cache: REMEMBERED_ADDRESSES,
    // A connection that has closed has no address.
    keyGenerator: ({ ip = '' }) => normalizeIP(ip.replace(WITH_PORT, '$1$2'), IPV6_PREFIX),
    addHeaders: NO_FIGURES,
    addHeadersOnExceeding: NO_FIGURES,
  });
}
