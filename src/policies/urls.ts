/** A document's lasting public address, relative to `public_baseurl`. */
export function documentPath(policyId: string, version: string, language: string): string {
  return `policies/${[policyId, version, language].map(encodeURIComponent).join('/')}`;
}

export const POLICY_LIST_PATH = 'policies';

/** The picture on a link's preview card. No policy id can hold an @. */
export const CARD_IMAGE_PATH = 'policies/@card.png';
