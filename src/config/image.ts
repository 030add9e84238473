import { HeraldError } from '../runtime/errors.ts';
import { readFileUpTo } from '../text/read-file.ts';

const MAX_IMAGE_BYTES = 10 * 1024 * 1024;

const SIGNATURES = [
  { contentType: 'image/png', signature: /^\x89PNG\r\n/ },
  { contentType: 'image/jpeg', signature: /^\xff\xd8\xff/ },
  { contentType: 'image/gif', signature: /^GIF8[79]a/ },
  { contentType: 'image/webp', signature: /^RIFF.{4}WEBP/s },
];

/** Reads an avatar. Its type comes from its first bytes, whatever the file is called. */
export function readImage(path: string): { bytes: Buffer; contentType: string } {
  const bytes = readFileUpTo(path, MAX_IMAGE_BYTES);
  const head = bytes.toString('latin1', 0, 12);
  const format = SIGNATURES.find(({ signature }) => signature.test(head));
  if (!format) throw new HeraldError(`${path} is not a PNG, JPEG, GIF or WebP image. Convert it to one.`);
  return { bytes, contentType: format.contentType };
}
