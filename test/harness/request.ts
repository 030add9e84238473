export interface Answer<Body = Record<string, unknown>> {
  status: number;
  body: Body;
}

/** A JSON request that never throws on an HTTP error. A body that is not JSON comes back as text. */
export async function requestJson<Body = Record<string, unknown>>(
  method: string,
  url: string,
  body?: unknown,
  token?: string | null,
): Promise<Answer<Body>> {
  const response = await fetch(url, {
    method,
    headers: {
      ...(token ? { authorization: `Bearer ${token}` } : {}),
      ...(body === undefined ? {} : { 'content-type': 'application/json' }),
    },
    body: body === undefined ? undefined : JSON.stringify(body),
  });
  const text = await response.text();
  const isJson = text !== '' && response.headers.get('content-type')?.includes('json');
  // Parsed here, as response.json() makes objects of another realm, which jest's toStrictEqual rejects.
  return { status: response.status, body: isJson ? JSON.parse(text) : text };
}

export async function successOf<Body>(request: Promise<Answer<Body>>): Promise<Body> {
  const { status, body } = await request;
  if (status >= 300) throw new Error(`The request was answered ${status}: ${JSON.stringify(body)}`);
  return body;
}
