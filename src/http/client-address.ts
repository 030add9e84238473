import { normalizeIP } from '@fastify/rate-limit';
import type { FastifyRequest } from 'fastify';

const IPV6_PREFIX = 64;
// Some proxies add the client's port, which differs for every connection.
const WITH_PORT = /^(?:\[(.+)\](?::\d+)?|([\d.]+):\d+)$/;

/** Empty for a connection that has closed. */
export function addressOf({ ip = '' }: FastifyRequest): string {
  return ip.replace(WITH_PORT, '$1$2');
}

/** What limits count as one client: an IPv6 user has a whole /64. */
export function networkOf(address: string): string {
  return normalizeIP(address, IPV6_PREFIX);
}
