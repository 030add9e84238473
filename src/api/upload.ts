import { z } from 'zod';
import { HeraldError } from '../runtime/errors.ts';
import type { AdminApi } from '../http/admin-api.ts';
import { CSV_LIMITS } from '../text/csv/limits.ts';

export const queryFlag = z.stringbool().default(false);

export const uploadQuery = { name: z.string().max(255).default('The file'), dry_run: queryFlag };

/** Adds routes whose body is a file, byte for byte, since its encoding is for Herald to find. */
export function withUploads(api: AdminApi, addRoutes: (api: AdminApi) => void): void {
  api.register((scope, _options, done) => {
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, parsed) => parsed(null, body));
    scope.addHook('onRoute', (route) => void (route.bodyLimit ??= CSV_LIMITS.bytes));
    addRoutes(scope);
    done();
  });
}

export function uploadOf(body: unknown): Uint8Array {
  if (Buffer.isBuffer(body)) return body;
  throw new HeraldError("The request has no body. Send the file's bytes as text/csv.");
}
