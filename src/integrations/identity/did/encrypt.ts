import { CompactEncrypt } from 'jose';
import { encryptionKeyOf, invalidDid, type VerificationMethod } from './keys.ts';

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
