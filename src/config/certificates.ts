import { X509Certificate } from 'node:crypto';
import { HeraldError } from '../runtime/errors.ts';
import { decodeOrDoubt } from '../text/decode.ts';
import { readFileUpTo } from '../text/read-file.ts';

const MAX_BYTES = 1024 * 1024;
const BEGIN = /-----BEGIN (?:TRUSTED )?CERTIFICATE-----/;

/** Reads a file of certificates in PEM, or of one in DER. Returns each in PEM. */
export function readCertificates(path: string): string[] {
  const bytes = readFileUpTo(path, MAX_BYTES);
  const isDer = bytes[0] === 0x30 && bytes[1] === 0x82;
  const blocks = isDer ? [bytes] : pemBlocks(decodeOrDoubt(bytes, path, {}).text);
  if (blocks.length === 0)
    throw new HeraldError(`${path} holds no certificate. Name a file with a "BEGIN CERTIFICATE" line.`);
  return blocks.map((der, index) => {
    try {
      return new X509Certificate(der).toString();
    } catch {
      throw new HeraldError(`certificate ${index + 1} in ${path} is damaged or cut short. Copy it again.`);
    }
  });
}

function pemBlocks(text: string): Buffer[] {
  const [, ...blocks] = text.split(BEGIN);
  return blocks.map((block) => Buffer.from(block.split('-----')[0] ?? '', 'base64'));
}
