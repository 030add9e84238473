import {
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  sign,
  verify,
  type KeyObject,
} from 'node:crypto';
import { stringify as canonicalJson } from 'safe-stable-stringify';
import type { Sql } from '../../db/database.ts';
import { keepSetting } from '../../db/settings.ts';

export const KEY_ID = 'ed25519:0';

const unpadded = (bytes: Buffer): string => bytes.toString('base64').replace(/=+$/, '');
// Matrix sorts keys by code point and this by UTF-16 unit, which differ only for keys that nothing here has.
const bytesOf = (value: object): Buffer => Buffer.from(canonicalJson(value) ?? '');

/** Herald's long-term key. It is in the database, so that replicas share it and backups hold it. */
export class SigningKey {
  /** In unpadded Base64. */
  readonly publicKey: string;

  private constructor(private readonly privateKey: KeyObject) {
    const { x = '' } = createPublicKey(privateKey).export({ format: 'jwk' });
    this.publicKey = unpadded(Buffer.from(x, 'base64url'));
  }

  static async load(sql: Sql): Promise<SigningKey> {
    const fresh = generateKeyPairSync('ed25519').privateKey.export({ format: 'pem', type: 'pkcs8' });
    return new SigningKey(createPrivateKey(await keepSetting(sql, 'identity.signing_key', fresh)));
  }

  /** The specification's "Signing JSON". */
  sign<Value extends object>(value: Value, name: string): Value & { signatures: object } {
    const signature = unpadded(sign(null, bytesOf(value), this.privateKey));
    return { ...value, signatures: { [name]: { [KEY_ID]: signature } } };
  }
}

/** The key and the signature are in Base64. */
export function isSignedBy(publicKey: string, value: object, signature: string): boolean {
  const x = Buffer.from(publicKey, 'base64').toString('base64url');
  const key = createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x }, format: 'jwk' });
  return verify(null, bytesOf(value), key, Buffer.from(signature, 'base64'));
}
