import { z } from 'zod';
import type { Config } from '../config/load.ts';
import { messageOf } from '../runtime/errors.ts';
import { Client } from './client.ts';
import { HomeserverError, isRefusal } from './error.ts';

const KEYS = '/_matrix/key/v2/server';
// Short, so that a new key is soon found. Anyone can make Herald ask, but no more often than this.
const KEEP_MS = 10_000;

const published = z.object({ verify_keys: z.record(z.string(), z.object({ key: z.string() })) });

/** The keys that the configured homeserver signs with now. No other server is ever asked. */
export class ServerKeys {
  private readonly client: Client;
  private cached: { keys: Promise<Map<string, string>>; until: number } | undefined;

  constructor({ homeserver }: Config) {
    this.client = new Client(homeserver);
  }

  /** In Base64, by key id. */
  current(): Promise<Map<string, string>> {
    if (!this.cached || performance.now() >= this.cached.until)
      this.cached = { keys: this.fetch(), until: performance.now() + KEEP_MS };
    return this.cached.keys;
  }

  private async fetch(): Promise<Map<string, string>> {
    try {
      const { verify_keys } = published.parse(await this.client.request('GET', KEYS));
      return new Map(Object.entries(verify_keys).map(([id, { key }]) => [id, key]));
    } catch (error) {
      const fix = isRefusal(error, 404)
        ? ` Add \`keys\` to the resources of the Synapse listener at homeserver.url, so that it serves ${KEYS}.`
        : '';
      throw new HomeserverError(`Herald cannot read the homeserver's keys: ${messageOf(error)}.${fix}`);
    }
  }
}
