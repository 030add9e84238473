// What an HTML or XML file says about its own encoding and language.
import iconv from 'iconv-lite';

const HEAD_BYTES = 64 * 1024;

export interface Declarations {
  /** Left out if it names Unicode, since a file that is in Unicode needs no declaration. */
  charset?: string;
  language?: string;
}

export function declarationsIn(bytes: Buffer): Declarations {
  const head = bytes.toString('latin1', 0, HEAD_BYTES).replace(/<!--.*?(-->|$)/gs, '');
  const charset = /<(?:meta|\?xml)\s[^<>]{0,200}(?:charset|encoding)\s*=\s*["']?([\w:.-]+)/i.exec(head)?.[1];
  const language = /<html\b[^<>]{0,2000}[\s:]lang\s*=\s*["']?([a-z]{2}(?:-[a-z]{4})?)\b/i.exec(head)?.[1];
  return { charset: /^(utf|unicode)/i.test(charset ?? '') ? undefined : charset, language };
}

/** Reads the bytes as a browser would. Undefined if the label is unknown, or the bytes are not valid in it. */
export function decodeAs(bytes: Buffer, label: string): { text: string; page: string } | undefined {
  const decoder = browserDecoder(label);
  // Some releases of Node.js read Windows-1252 as Latin-1, which loses curly quotes and the euro sign.
  if (!decoder || decoder.encoding === 'windows-1252') {
    const page = decoder ? 'Windows-1252' : label;
    return iconv.encodingExists(page) ? { text: iconv.decode(bytes, page), page } : undefined;
  }
  try {
    return { text: decoder.decode(bytes), page: decoder.encoding };
  } catch {
    return undefined;
  }
}

function browserDecoder(label: string): InstanceType<typeof TextDecoder> | undefined {
  try {
    return new TextDecoder(label, { fatal: true });
  } catch {
    return undefined;
  }
}
