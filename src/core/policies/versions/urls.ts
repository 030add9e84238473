import { asLanguage } from '../../../text/language-tag.ts';
import { CONFIG_POLICY_ID } from './draft.ts';

const CONTROL = /\p{Cc}/u;

/** A document's lasting public address, relative to `public_baseurl`. */
export function documentPath(policyId: string, version: string, language: string): string {
  return `policies/${[policyId, version, language].map(encodeURIComponent).join('/')}`;
}

export const POLICY_LIST_PATH = 'policies';

/** The picture on a link's preview card. No policy id can hold an @. */
export const CARD_IMAGE_PATH = 'policies/@card.png';

/** What a link names. Where it leaves out the version, the page shows the newest. */
type LinkedPage = Partial<Record<'policy_id' | 'version' | 'language', string>>;
export type LinkTarget = LinkedPage | 'another site' | 'no page';

/** Reads a link as the public listener's routes do. `baseUrl` is `public_baseurl`, with its closing slash. */
export function targetOf(link: string, baseUrl: string): LinkTarget {
  const [url, base] = [URL.parse(link, baseUrl), new URL(baseUrl)];
  // A proxy usually sends http on to https, so either will do.
  if (!url || !/^https?:$/.test(url.protocol) || url.host !== base.host) return 'another site';
  if (!url.pathname.startsWith(base.pathname)) return 'another site';
  const segments = decodedSegments(url.pathname.slice(base.pathname.length));
  if (segments?.join('/') === '_matrix/consent') {
    const version = url.searchParams.get('v') || undefined;
    return CONTROL.test(version ?? '') ? 'no page' : { policy_id: CONFIG_POLICY_ID, version };
  }
  // Other software may serve the rest of the host.
  if (segments && segments[0] !== POLICY_LIST_PATH) return 'another site';
  if (!segments || segments.length > 4) return 'no page';
  // A closing slash leaves the last of these empty.
  const [, policy_id, version, tag] = segments.map((segment) => segment || undefined);
  return { policy_id, version, language: tag && (asLanguage(tag) ?? tag) };
}

function decodedSegments(path: string): string[] | undefined {
  try {
    const segments = path.split('/').map(decodeURIComponent);
    return segments.some((segment) => CONTROL.test(segment)) ? undefined : segments;
  } catch {
    return undefined;
  }
}
