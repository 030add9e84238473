import type { Config } from '../../config/load.ts';
import type { ServerKeys } from '../../matrix/server-keys.ts';
import { isSignedBy } from './signing.ts';
import { refusal } from './context.ts';

const SCHEME = /^X-Matrix +/i;
const PARAMETER = /([\w-]+)=(?:"((?:[^"\\]|\\.)*)"|([^\s,"]+))/g;

interface SignedRequest {
  authorization: string;
  method: string;
  /** As the homeserver signs it: without any prefix of `public_baseurl`. */
  uri: string;
  content: unknown;
}

export function claimsHomeserver(authorization: string | undefined): authorization is string {
  return SCHEME.test(authorization ?? '');
}

/** Throws unless the configured homeserver signed this very request, for this identity server. */
export async function requireHomeserver(
  { server_name, public_baseurl }: Config,
  serverKeys: Pick<ServerKeys, 'current'>,
  { authorization, ...request }: SignedRequest,
): Promise<void> {
  const own = new URL(public_baseurl);
  const { origin, key = '', sig = '', destination = own.host } = parametersOf(authorization);
  if (origin !== server_name)
    throw refusal('M_FORBIDDEN', `Only ${server_name} may sign requests to this server.`, 403);
  // Or another identity server could pass on a request that was meant for it.
  if (URL.parse(`https://${destination}`)?.hostname !== own.hostname)
    throw refusal(
      'M_FORBIDDEN',
      `The request was signed for another identity server than ${own.hostname}.`,
      403,
    );
  const publicKey = key.startsWith('ed25519:') && (await serverKeys.current()).get(key);
  // Synapse signs the first name, and the specification has the second.
  const signedAs = (name: string): boolean =>
    Boolean(publicKey && isSignedBy(publicKey, { ...request, origin, [name]: destination }, sig));
  if (!signedAs('destination_is') && !signedAs('destination'))
    throw refusal(
      'M_FORBIDDEN',
      "The signature does not match the request and the homeserver's current keys.",
      403,
    );
}

function parametersOf(authorization: string): Record<string, string | undefined> {
  const found = [...authorization.replace(SCHEME, '').matchAll(PARAMETER)];
  return Object.fromEntries(
    found.map(([, name = '', quoted, bare]) => [name.toLowerCase(), bare ?? quoted?.replace(/\\(.)/g, '$1')]),
  );
}
