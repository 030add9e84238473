import { z } from 'zod';
import type { Channel, IdentityParts } from '../context.ts';
import { encryptTo, invalidDid } from '../did/keys.ts';
import { keysOf } from '../did/resolve.ts';
import { readParams } from '../params.ts';

// Room for a 4096-bit RSA key in a did:jwk, and still short enough to index.
const MAX_LENGTH = 2000;
const DID = /^did:([a-z\d]+):(?:[\w.:-]|%[\da-fA-F]{2})+(?<!:)$/;
const NAME = /^\w[\w.-]*$/;

const params = z.object({
  medium: z
    .string()
    .max(64)
    .regex(/^m\.did(\.[a-z\d]+)?$/, 'must be m.did, or m.did. and a method, such as m.did.ens'),
  address: z.string().max(MAX_LENGTH),
});

export function didChannel(parts: IdentityParts): Channel {
  return (body) => {
    const { medium, address } = readParams(params, body);
    const [, , method] = medium.split('.');
    const did = didOf(address, method);
    return {
      medium,
      address,
      send: async ({ token }) => encryptTo(await keysOf(parts, did, did !== address), token),
    };
  };
}

/** A universal resolver takes nothing but DIDs, so a name is asked for as one of its medium's method. */
function didOf(address: string, method: string | undefined): string {
  if (method && NAME.test(address)) return `did:${method}:${address}`;
  const [, own] = DID.exec(address) ?? [];
  if (!own) {
    throw invalidDid(
      'The address is not a DID. Give one with no path, query or fragment, or a DID name with the medium m.did.METHOD.',
    );
  }
  if (method && method !== own)
    throw invalidDid(`The medium is for did:${method}, and the address is a did:${own}.`);
  return address;
}
