import { createPrivateKey, ECDH, generateKeyPairSync } from 'node:crypto';
import { beforeAll, beforeEach, expect, test } from '@jest/globals';
import { ed25519 } from '@noble/curves/ed25519.js';
import { base58 } from '@scure/base';
import { compactDecrypt } from 'jose';
import { encryptionKeyOf } from '../../src/integrations/identity/did/keys.ts';
import { databases } from '../harness/databases.ts';
import { outcomeOf } from '../harness/identity.ts';
import { identityWorld } from './identity-world.ts';

const bytes = (base64url) => Buffer.from(base64url, 'base64url');
const multibase = (code, key) => `z${base58.encode(Buffer.concat([Buffer.from(code, 'hex'), key]))}`;
const didJwk = (jwk) => `did:jwk:${Buffer.from(JSON.stringify(jwk)).toString('base64url')}`;

function makeKey(type, code, options) {
  const pair = generateKeyPairSync(type, options);
  const jwk = pair.publicKey.export({ format: 'jwk' });
  let { privateKey } = pair;
  let raw = type === 'rsa' ? pair.publicKey.export({ format: 'der', type: 'pkcs1' }) : bytes(jwk.x);
  if (type === 'ec') {
    const point = Buffer.concat([Buffer.of(4), raw, bytes(jwk.y)]);
    raw = ECDH.convertKey(point, options.namedCurve, undefined, undefined, 'compressed');
  }
  if (type === 'ed25519') {
    const secret = ed25519.utils.toMontgomerySecret(bytes(privateKey.export({ format: 'jwk' }).d));
    const der = Buffer.concat([Buffer.from('302e020100300506032b656e04220420', 'hex'), secret]);
    privateKey = createPrivateKey({ key: der, format: 'der', type: 'pkcs8' });
  }
  return { jwk, raw, privateKey, multibase: multibase(code, raw) };
}

const KEYS = {
  Ed25519: makeKey('ed25519', 'ed01'),
  X25519: makeKey('x25519', 'ec01'),
  'P-256': makeKey('ec', '8024', { namedCurve: 'prime256v1' }),
  'P-384': makeKey('ec', '8124', { namedCurve: 'secp384r1' }),
  'P-521': makeKey('ec', '8224', { namedCurve: 'secp521r1' }),
  RSA: makeKey('rsa', '8524', { modulusLength: 2048 }),
};
const KOBLITZ = makeKey('ec', 'e701', { namedCurve: 'secp256k1' });

let world;
beforeAll(async () => (world = await identityWorld(await databases[0].open())));
beforeEach(() => void (world.resolver.received.length = 0));

const request = (user, address, medium = 'm.did') =>
  user.ask('/validate/did/requestToken', { client_secret: 's', medium, address });

async function decrypt(user, address, { privateKey }, medium) {
  const session = { ...(await request(user, address, medium)).body, client_secret: 's' };
  const { encrypted_token } = (await user.ask('/validate/did/encryptedToken', session)).body;
  const { plaintext, protectedHeader } = await compactDecrypt(encrypted_token, privateKey);
  return { ...session, token: Buffer.from(plaintext).toString(), kid: protectedHeader.kid };
}

/** Proves and binds the address, and answers the id of the key that the token was encrypted to. */
async function prove(address, key, medium = 'm.did') {
  const user = await world.user();
  const proof = await decrypt(user, address, key, medium);
  expect((await user.ask('/validate/did/submitToken', proof)).body).toEqual({ success: true });
  await user.ask('/3pid/bind', { ...proof, mxid: user.id });
  expect(await world.lookUp(user, address, medium)).toBe(user.id);
  return proof.kid;
}

test.each(Object.entries(KEYS))(
  'a did:key and a did:jwk on %s are proven with no resolver',
  async (_, key) => {
    await prove(`did:key:${key.multibase}`, key);
    expect(await prove(didJwk(key.jwk), key)).toBe(`${didJwk(key.jwk)}#0`);
    expect(world.resolver.received).toEqual([]);
  },
);

test("an Ed25519 key gives the encryption key of the did:key specification's example", () => {
  const key = encryptionKeyOf({ publicKeyMultibase: 'z6MkhaXgBZDvotDkL5257faiztiGiC2QtKLGpbnnEGta2doK' });
  expect(multibase('ec01', bytes(key.export({ format: 'jwk' }).x))).toBe(
    'z6LSj72tK8brWgZja8NLRwPigth2T9QRiG1uH9oKZuKjdh9p',
  );
});

test("another account cannot fetch a session's token, and cancelling ends it", async () => {
  const [user, other] = [await world.user(), await world.user()];
  const proof = await decrypt(user, `did:key:${KEYS.X25519.multibase}`, KEYS.X25519);
  expect(outcomeOf(await other.ask('/validate/did/encryptedToken', proof))).toBe('400 M_NO_VALID_SESSION');
  expect(await user.ask('/validate/did/cancelToken', proof)).toEqual({ status: 200, body: {} });
  expect(outcomeOf(await user.ask('/validate/did/encryptedToken', proof))).toBe('400 M_SESSION_EXPIRED');
});

test.each([
  ['a secp256k1 key', `did:key:${KOBLITZ.multibase}`, 'no public key that Herald can encrypt to'],
  ['the same as a JWK', didJwk(KOBLITZ.jwk), 'no public key'],
  ['a key that is cut short', `did:key:${KEYS.Ed25519.multibase.slice(0, -4)}`, 'no public key'],
  ['a point of small order', `did:key:${multibase('ec01', Buffer.alloc(32))}`, 'no public key'],
  ['a short RSA key', didJwk(makeKey('rsa', '8524', { modulusLength: 1024 }).jwk), 'no public key'],
  ['a key for signing only', didJwk({ ...KEYS['P-256'].jwk, use: 'sig' }), 'no public key'],
  ['a private key', didJwk(KEYS.X25519.privateKey.export({ format: 'jwk' })), 'holds a private key'],
  ['no JSON', 'did:jwk:abc', 'does not hold a JSON Web Key'],
  ['a path', 'did:web:example.org/../../admin', 'not a DID'],
  ['a name with no method', 'alice.example', 'not a DID'],
])('%s is refused with the reason', async (_, address, reason) => {
  expect(await request(await world.user(), address)).toEqual({
    status: 400,
    body: { errcode: 'M_INVALID_ADDRESS', error: expect.stringContaining(reason) },
  });
  expect(world.resolver.received).toEqual([]);
});

test('the medium must be m.did, or name the method of the address', async () => {
  const user = await world.user();
  const address = `did:key:${KEYS.X25519.multibase}`;
  expect(outcomeOf(await request(user, address, 'email'))).toBe('400 M_INVALID_PARAM');
  expect(outcomeOf(await request(user, address, 'm.did.web'))).toBe('400 M_INVALID_ADDRESS');
});

test('other methods and names go to the resolver, and the first key that will do is used', async () => {
  const verificationMethod = [
    { id: '#unrelated', publicKeyJwk: KEYS['P-256'].jwk },
    { id: '#koblitz', publicKeyJwk: KOBLITZ.jwk },
    { id: '#old', type: 'X25519KeyAgreementKey2019', publicKeyBase58: base58.encode(KEYS.X25519.raw) },
  ];
  const id = 'did:example:a%3Ab:c';
  world.resolver.answer = () => ({
    body: { id, verificationMethod, keyAgreement: [`${id}#koblitz`, '#old'] },
  });
  expect(await prove(id, KEYS.X25519)).toBe(`${id}#old`);

  const authentication = [{ id: '#own', publicKeyMultibase: KEYS.Ed25519.multibase }];
  world.resolver.answer = () => ({ body: { didDocument: { id, authentication }, didDocumentMetadata: {} } });
  expect(await prove('alice.example', KEYS.Ed25519, 'm.did.example')).toBe(`${id}#own`);
  expect(world.resolver.received.map(({ path }) => path)).toEqual([
    `/1.0/identifiers/${id}`,
    '/1.0/identifiers/did:example:alice.example',
  ]);
});

const document = { id: 'did:example:1', keyAgreement: [{ id: '#1', publicKeyJwk: KEYS.X25519.jwk }] };
test.each([
  ['does not find it', { status: 404 }],
  ['does not know its method', { status: 501 }],
  [
    'says that it is deactivated',
    { body: { didDocument: document, didDocumentMetadata: { deactivated: true } } },
  ],
  ['answers with the document of another DID', { body: { ...document, id: 'did:example:2' } }],
  ['answers with no DID document', { body: { didDocument: null } }],
  ['answered with more than 256 KiB', { body: { ...document, padding: 'x'.repeat(300_000) } }],
  ['answered 503', { status: 503 }],
])('a resolver that %s gets the user a 400 that says so', async (reason, answer) => {
  world.resolver.answer = () => answer;
  expect(await request(await world.user(), 'did:example:1')).toMatchObject({
    status: 400,
    body: { error: expect.stringContaining(`the resolver ${reason}`) },
  });
});

test('with no resolver and no webhook, what needs them is refused', async () => {
  const user = await (await identityWorld(world.db, { did_resolver_url: undefined, sms: undefined })).user();
  expect((await request(user, 'did:web:example.org')).body.error).toContain('only did:key and did:jwk');
  const phone = { client_secret: 's', country: 'GB', phone_number: '07700 900001', send_attempt: 1 };
  expect(outcomeOf(await user.ask('/validate/msisdn/requestToken', phone))).toBe('400 M_SEND_ERROR');
});
