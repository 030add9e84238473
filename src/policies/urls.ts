/** A document's lasting public address, relative to `public_baseurl`. */
export function documentPath(policyId: string, version: string, language: string): string {
  return `policies/${[policyId, version, language].map(encodeURIComponent).join('/')}`;
}
