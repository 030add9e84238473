// Reads the forms that DID documents give public keys in, and encrypts to those keys.
import { createPublicKey, ECDH, type JsonWebKey, type KeyObject } from 'node:crypto';
import { ed25519 } from '@noble/curves/ed25519.js';
import { base58 } from '@scure/base';
import { CompactEncrypt } from 'jose';
import { z } from 'zod';
import type { HeraldError } from '../../../runtime/errors.ts';
import { refusal } from '../context.ts';

const MIN_RSA_BITS = 2048;
const NIST_CURVES = { 'P-256': 'prime256v1', 'P-384': 'secp384r1', 'P-521': 'secp521r1' } as const;

export const verificationMethod = z.object({
  id: z.string().max(4100),
  type: z.unknown().optional(),
  publicKeyJwk: z.record(z.string(), z.unknown()).optional(),
  publicKeyMultibase: z.string().max(2000).optional(),
  publicKeyBase58: z.string().max(100).optional(),
});

export type VerificationMethod = z.output<typeof verificationMethod>;

type Reader = (bytes: Buffer) => KeyObject;

// By the multicodec's code, as a varint in hex.
const MULTICODECS: Record<string, Reader> = {
  ec01: x25519,
  ed01: fromEdwards,
  '8024': nist('P-256'),
  '8124': nist('P-384'),
  '8224': nist('P-521'),
  '8524': (key) => createPublicKey({ key, format: 'der', type: 'pkcs1' }),
};

const BASE58_TYPES = new Map<unknown, Reader>([
  ['X25519KeyAgreementKey2019', x25519],
  ['Ed25519VerificationKey2018', fromEdwards],
]);

export function invalidDid(message: string): HeraldError {
  return refusal('M_INVALID_ADDRESS', message);
}

/** The token as a compact JWE to the first of these keys that will do. Its `kid` says which. */
export async function encryptTo(methods: VerificationMethod[], token: string): Promise<string> {
  for (const method of methods) {
    const key = encryptionKeyOf(method);
    if (!key) continue;
    const alg = key.asymmetricKeyType === 'rsa' ? 'RSA-OAEP-256' : 'ECDH-ES+A256KW';
    const encrypted = await new CompactEncrypt(new TextEncoder().encode(token))
      .setProtectedHeader({ alg, enc: 'A256GCM', kid: method.id })
      .encrypt(key)
      // A point of small order is found only here.
      .catch(() => undefined);
    if (encrypted) return encrypted;
  }
  throw invalidDid(
    'The DID has no public key that Herald can encrypt to. It takes X25519, Ed25519, P-256, P-384, P-521, and RSA of 2048 bits or more, unless marked for signing only.',
  );
}

/** Undefined if the key is malformed, weak, for signing only, or of a kind that cannot be encrypted to. */
export function encryptionKeyOf(method: VerificationMethod): KeyObject | undefined {
  try {
    const key = read(method);
    return (key?.asymmetricKeyDetails?.modulusLength ?? Infinity) >= MIN_RSA_BITS ? key : undefined;
  } catch {
    return undefined;
  }
}

function read(method: VerificationMethod): KeyObject | undefined {
  const { type, publicKeyJwk, publicKeyMultibase, publicKeyBase58 } = method;
  if (publicKeyJwk) return fromJwk(publicKeyJwk);
  if (publicKeyBase58) return BASE58_TYPES.get(type)?.(Buffer.from(base58.decode(publicKeyBase58)));
  if (!publicKeyMultibase?.startsWith('z')) return undefined;
  const bytes = Buffer.from(base58.decode(publicKeyMultibase.slice(1)));
  return MULTICODECS[bytes.toString('hex', 0, 2)]?.(bytes.subarray(2));
}

function fromJwk(jwk: JsonWebKey): KeyObject | undefined {
  // A private key that was published proves nothing about whoever holds it.
  if (jwk.use === 'sig' || jwk.d !== undefined) return undefined;
  const { kty, crv = '', x = '' } = jwk;
  if (kty === 'OKP' && crv === 'Ed25519') return fromEdwards(Buffer.from(x, 'base64url'));
  const usable = kty === 'RSA' || crv === 'X25519' || Object.hasOwn(NIST_CURVES, crv);
  return usable ? createPublicKey({ key: jwk, format: 'jwk' }) : undefined;
}

function x25519(bytes: Uint8Array): KeyObject {
  const x = Buffer.from(bytes).toString('base64url');
  return createPublicKey({ key: { kty: 'OKP', crv: 'X25519', x }, format: 'jwk' });
}

/** An Ed25519 key only signs. The did:key method derives its encryption key in this way. */
function fromEdwards(bytes: Buffer): KeyObject {
  return x25519(ed25519.utils.toMontgomery(bytes));
}

function nist(crv: keyof typeof NIST_CURVES): Reader {
  return (compressed) => {
    const point = (ECDH.convertKey(compressed, NIST_CURVES[crv]) as Buffer).subarray(1);
    const [x, y] = [point.subarray(0, point.length / 2), point.subarray(point.length / 2)];
    const key = { kty: 'EC', crv, x: x.toString('base64url'), y: y.toString('base64url') };
    return createPublicKey({ key, format: 'jwk' });
  };
}
