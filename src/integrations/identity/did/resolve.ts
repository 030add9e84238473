import { z } from 'zod';
import type { HeraldError } from '../../../runtime/errors.ts';
import { callOut } from '../call-out.ts';
import { refusal, type IdentityParts } from '../context.ts';
import { invalidDid, verificationMethod, type VerificationMethod } from './keys.ts';

const MAX_KEYS = 20;
const ACCEPT =
  'application/did-resolution, application/ld+json;profile="https://w3id.org/did-resolution", application/json';
const DEACTIVATED = 'says that it is deactivated';
const REFUSALS: Record<number, string> = {
  400: 'says that it is malformed',
  404: 'does not find it',
  410: DEACTIVATED,
  501: 'does not know its method',
};

const entries = z.array(z.unknown()).catch([]);
const didDocument = z.object({
  id: z.string(),
  verificationMethod: entries,
  keyAgreement: entries,
  authentication: entries,
});
const resolution = z.union([
  z.object({ didDocument, didDocumentMetadata: z.object({ deactivated: z.unknown().optional() }).nullish() }),
  didDocument.transform((document) => ({ didDocument: document, didDocumentMetadata: undefined })),
]);

/** The DID's keys, the best first. A name may stand for another DID of its method. */
export async function keysOf(
  parts: IdentityParts,
  did: string,
  isName: boolean,
): Promise<VerificationMethod[]> {
  const [, method = '', ...rest] = did.split(':');
  const id = rest.join(':');
  if (method === 'key') return [{ id: `${did}#${id}`, publicKeyMultibase: id }];
  if (method === 'jwk') return [{ id: `${did}#0`, publicKeyJwk: jwkOf(id) }];

  const document = await askResolver(parts, did);
  if (isName ? !document.id.startsWith(`did:${method}:`) : document.id !== did)
    throw unresolved('answers with the document of another DID');
  const absolute = (reference: string): string =>
    reference.startsWith('#') ? document.id + reference : reference;
  const read = (entry: unknown): VerificationMethod[] => {
    const { data } = verificationMethod.safeParse(entry);
    return data ? [{ ...data, id: absolute(data.id) }] : [];
  };
  const listed = new Map(document.verificationMethod.flatMap(read).map((each) => [each.id, each]));
  // A key that serves neither purpose does not speak for the DID's holder.
  return [...document.keyAgreement, ...document.authentication]
    .slice(0, MAX_KEYS)
    .flatMap((entry) => (typeof entry === 'string' ? (listed.get(absolute(entry)) ?? []) : read(entry)));
}

function jwkOf(encoded: string): Record<string, unknown> {
  const { data } = verificationMethod.shape.publicKeyJwk.safeParse(
    parseJson(Buffer.from(encoded, 'base64url').toString()),
  );
  if (!data) throw invalidDid('The did:jwk does not hold a JSON Web Key.');
  if (data.d !== undefined)
    throw invalidDid('The did:jwk holds a private key. Make a new key, and give its public part.');
  return data;
}

async function askResolver(
  { config, log }: IdentityParts,
  did: string,
): Promise<z.output<typeof didDocument>> {
  const { did_resolver_url } = config.identity;
  if (!did_resolver_url)
    throw invalidDid('This server resolves only did:key and did:jwk: it has no universal resolver.');
  const outage = (problem: string): HeraldError => {
    log.warn(`A DID was not resolved: the resolver ${problem}`);
    return refusal(
      'M_SEND_ERROR',
      `The DID could not be resolved: the resolver ${problem}. Try again later.`,
    );
  };
  // Every character of a DID is allowed in a path segment.
  const reply = await callOut(`${did_resolver_url}/1.0/identifiers/${did}`, { headers: { accept: ACCEPT } });
  if ('problem' in reply) throw outage(reply.problem);
  const refused = REFUSALS[reply.status];
  if (refused) throw unresolved(refused);
  if (reply.status !== 200) throw outage(`answered ${reply.status}`);
  const { data } = resolution.safeParse(parseJson(reply.body));
  if (!data) throw unresolved('answers with no DID document');
  if (data.didDocumentMetadata?.deactivated) throw unresolved(DEACTIVATED);
  return data.didDocument;
}

function unresolved(why: string): HeraldError {
  return invalidDid(`The DID cannot be resolved: the resolver ${why}.`);
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}
