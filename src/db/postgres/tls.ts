import { X509Certificate } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import tls, { type ConnectionOptions, type PeerCertificate, type SecureVersion } from 'node:tls';
import { codeOf } from '../../runtime/errors.ts';
import { isSocket, type Host, type Settings } from './settings.ts';

// Node.js has its own list of authorities, without those that an admin has added to the system's.
const SYSTEM_ROOTS = ['ssl/certs/ca-certificates.crt', 'pki/tls/certs/ca-bundle.crt', 'ssl/cert.pem'];

/** In ~/.postgresql. */
const USUAL_FILES = {
  sslrootcert: 'root.crt',
  sslcrl: 'root.crl',
  sslcert: 'postgresql.crt',
  sslkey: 'postgresql.key',
};

/** Reads the files anew for each connection, so that a renewed certificate needs no restart. */
export function tlsOptions(settings: Settings, { name }: Host): ConnectionOptions {
  const { sslmode } = settings;
  const ca = sslmode === 'no-verify' ? undefined : readRoots(settings);
  const cert = settings.sslcertmode === 'disable' ? undefined : readFile(settings, 'sslcert');
  const revoked = ca === undefined ? undefined : readFile(settings, 'sslcrl');
  // With no root certificate psql refuses both verify modes. Herald trusts the public authorities instead,
  // and since anyone can get a certificate from those, it then checks the name too.
  const checksName = sslmode === 'verify-full' || (sslmode === 'verify-ca' && !ca);
  return {
    ca,
    // Node.js reads only the first list in each piece of text.
    crl: revoked?.split(/(?=-----BEGIN X509 CRL)/).filter((part) => part.startsWith('-----')),
    cert,
    key: cert && readFile(settings, 'sslkey'),
    passphrase: settings.sslpassword,
    rejectUnauthorized: checksName || ca !== undefined,
    checkServerIdentity: (_name, certificate) => (checksName ? checkName(name, certificate) : undefined),
    servername: isIP(name) || settings.sslsni === '0' ? undefined : name,
    minVersion: settings.ssl_min_protocol_version as SecureVersion | undefined,
    maxVersion: settings.ssl_max_protocol_version as SecureVersion | undefined,
  };
}

/**
 * Says how a connection is less safe than its URL may be taken to promise, continuing a sentence about the URL.
 * node-postgres reads any mention of TLS as verify-full, so whoever wrote the URL may count on that.
 */
export function tlsWarning(settings: Settings, host: Host, socket: Duplex): string | undefined {
  const { sslmode, sslrootcert, mentionsTls, uselibpqcompat } = settings;
  if (!mentionsTls || isSocket(host) || ['disable', 'no-verify', 'verify-full'].includes(sslmode))
    return undefined;
  if (!(socket instanceof tls.TLSSocket)) {
    if (sslmode !== 'allow' && !sslrootcert) return undefined;
    return `means sslmode=${sslmode}, and Herald has connected without TLS. Set sslmode to verify-full, or to disable.`;
  }
  if (uselibpqcompat === 'true' || (sslmode === 'verify-ca' && !readRoots(settings))) return undefined;
  if (!socket.authorized || checkName(host.name, socket.getPeerCertificate())) return undefined;
  return (
    `means sslmode=${sslmode}, which does not make sure that the server is ${host.name}. ` +
    'Its certificate would pass that check, so set sslmode=verify-full.'
  );
}

function checkName(name: string, certificate: PeerCertificate): Error | undefined {
  const mismatch = new Error(`the server's certificate is not for ${name}`);
  if (!isIP(name)) return tls.checkServerIdentity(name, certificate) && mismatch;
  // Unlike Node.js, libpq also finds an address among the certificate's names.
  const alternatives = certificate.subjectaltname?.split(', ') ?? [];
  const listsAddresses = alternatives.some((each) => each.startsWith('IP Address:'));
  const matches =
    new X509Certificate(certificate.raw).checkIP(name) !== undefined ||
    alternatives.includes(`DNS:${name}`) ||
    (!listsAddresses && certificate.subject?.CN === name);
  return matches ? undefined : mismatch;
}

function readRoots(settings: Settings): string | undefined {
  if (settings.sslrootcert !== 'system') return readFile(settings, 'sslrootcert');
  const path = settings.systemRoots ?? SYSTEM_ROOTS.map((name) => `/etc/${name}`).find(existsSync);
  return path && readFileSync(path, 'utf8');
}

/** A file that is named must be there. psql would go on without it, and so without the check that it is for. */
function readFile(settings: Settings, keyword: keyof typeof USUAL_FILES): string | undefined {
  const path = settings[keyword] ?? join(settings.home, '.postgresql', USUAL_FILES[keyword]);
  if (!settings[keyword] && keyword !== 'sslkey' && !existsSync(path)) return undefined;
  let text: string;
  try {
    text = readFileSync(path, 'utf8');
  } catch (cause) {
    throw new Error(`the ${keyword} file ${path} cannot be read (${codeOf(cause)})`, { cause });
  }
  if (text.includes(keyword === 'sslcrl' ? '-----BEGIN X509 CRL' : '-----BEGIN ')) return text;
  throw new Error(`the ${keyword} file ${path} is not in PEM format`);
}
