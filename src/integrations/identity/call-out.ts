import { codeOf } from '../../runtime/errors.ts';

const TIMEOUT_MS = 15_000;
const MAX_REPLY_BYTES = 256 * 1024;

type Reply = { status: number; body: string } | { problem: string };

/**
 * Calls a service that the admin has configured, and follows no redirect to any other. A problem is fit for the
 * log: it quotes neither the URL, which may hold a secret, nor the reply.
 */
export async function callOut(url: string, request: RequestInit): Promise<Reply> {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  try {
    const { status, body } = await fetch(url, { ...request, redirect: 'manual', signal });
    const chunks: Uint8Array[] = [];
    let size = 0;
    for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
      size += chunk.length;
      if (size > MAX_REPLY_BYTES) return { problem: `answered with more than ${MAX_REPLY_BYTES / 1024} KiB` };
      chunks.push(chunk);
    }
    return { status, body: Buffer.concat(chunks).toString() };
  } catch (error) {
    if (signal.aborted) return { problem: `did not answer within ${TIMEOUT_MS / 1000} s` };
    return { problem: `cannot be reached (${codeOf((error as Error).cause) ?? 'the request failed'})` };
  }
}
