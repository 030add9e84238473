import { identitySpec } from './identity-spec.ts';
import { requestJson, type Answer } from './request.ts';

const checkout = process.env.HERALD_MATRIX_SPEC;
const checkAgainstSpec = checkout ? identitySpec(checkout) : undefined;

/** A GET, or with a body a POST. A path that does not start with /_matrix is under the v2 prefix. */
export async function askIdentity(
  url: string,
  path: string,
  body?: unknown,
  token?: string,
): Promise<Answer> {
  const method = body === undefined ? 'GET' : 'POST';
  const whole = path.startsWith('/_matrix') ? path : `/_matrix/identity/v2${path}`;
  const answer = await requestJson(method, url + whole, body, token);
  await checkAgainstSpec?.(method, whole, answer);
  return answer;
}

/** Such as "200" or "400 M_INVALID_PARAM". */
export function outcomeOf({ status, body }: Answer): string {
  return status === 200 ? '200' : `${status} ${String(body.errcode)}`;
}
