import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Settings } from './overrides.ts';

const UNLIMITED = { per_second: 10_000, burst_count: 10_000 };

const RATE_LIMITS = {
  rc_message: UNLIMITED,
  rc_registration: UNLIMITED,
  rc_room_creation: UNLIMITED,
  rc_joins_per_room: UNLIMITED,
  rc_media_create: UNLIMITED,
  rc_profile: UNLIMITED,
  rc_login: { address: UNLIMITED, account: UNLIMITED, failed_attempts: UNLIMITED },
  rc_joins: { local: UNLIMITED, remote: UNLIMITED },
  rc_invites: { per_room: UNLIMITED, per_user: UNLIMITED, per_issuer: UNLIMITED },
};

/** Writes the key and log settings into `dir`, and returns a config that talks to loopback only. */
export function prepareSynapseConfig(
  dir: string,
  port: number,
  databaseUrl?: string,
  resources: string[] = [],
): Settings {
  const [signingKey, logConfig] = [join(dir, 'signing.key'), join(dir, 'log.yaml')];
  writeFileSync(signingKey, `ed25519 a_test ${randomBytes(32).toString('base64').replace(/=+$/, '')}\n`);
  writeFileSync(
    logConfig,
    JSON.stringify({
      version: 1,
      disable_existing_loggers: false,
      handlers: { console: { class: 'logging.StreamHandler' } },
      root: { level: 'WARNING', handlers: ['console'] },
    }),
  );
  return {
    public_baseurl: `http://127.0.0.1:${port}/`,
    listeners: [
      { port, bind_addresses: ['127.0.0.1'], type: 'http', resources: [{ names: ['client', ...resources] }] },
    ],
    database: databaseUrl
      ? { name: 'psycopg2', args: { dsn: databaseUrl, cp_min: 1, cp_max: 5 } }
      : { name: 'sqlite3', args: { database: join(dir, 'homeserver.db') } },
    signing_key_path: signingKey,
    log_config: logConfig,
    media_store_path: join(dir, 'media'),
    macaroon_secret_key: randomBytes(16).toString('hex'),
    registration_shared_secret: randomBytes(16).toString('hex'),
    report_stats: false,
    trusted_key_servers: [],
    federation_domain_whitelist: [],
    allow_guest_access: true,
    bcrypt_rounds: 4,
    presence: { enabled: false },
    ...RATE_LIMITS,
  };
}
