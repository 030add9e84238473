// Settings and secrets that are not in Unicode. No message here quotes the file, since any word may be a secret.
import { HeraldError } from '../runtime/errors.ts';
import { decodeOrDoubt, type Decoded } from '../text/decode.ts';
import { UnsureCodePage, type Hints } from '../text/code-pages/decode.ts';
import { readFileUpTo } from '../text/read-file.ts';

export const MAX_CONFIG_BYTES = 1024 * 1024;
const MAX_SECRET_BYTES = 64 * 1024;
const DEFAULT_LANGUAGE = /^[ \t]*default_language:[ \t]*["']?([a-z]{2})(?![a-z])/im;

export interface EncodingNote {
  message: string;
  /** Whether the text may well be garbled. That must not stop a Herald that was running with it. */
  doubtful: boolean;
}

export function readSettingsText(path: string): { text: string; note?: EncodingNote } {
  const bytes = readFileUpTo(path, MAX_CONFIG_BYTES);
  const language = DEFAULT_LANGUAGE.exec(bytes.toString('latin1'))?.[1];
  let note: EncodingNote | undefined;
  const onGuess = (_message: string, page: string): void => {
    const message = `${path} is not in UTF-8, and was read as ${page}. If that is wrong, save it in UTF-8.`;
    note = { message, doubtful: false };
  };
  const { text, doubt } = decodeUnquoted(bytes, path, { language, onGuess });
  return { text, note: doubt ? { message: unsure(path, doubt), doubtful: true } : note };
}

/** A secret is in no language, so how it is spelt says nothing about its code page. */
export function readSecret(path: string, name = path): string {
  return decodeUnquoted(readFileUpTo(path, MAX_SECRET_BYTES, name), name, {}).text.trim();
}

function decodeUnquoted(bytes: Buffer, name: string, hints: Hints): Decoded {
  try {
    return decodeOrDoubt(bytes, name, hints);
  } catch (error) {
    throw error instanceof UnsureCodePage ? new HeraldError(unsure(name, error)) : error;
  }
}

function unsure(name: string, { line }: UnsureCodePage): string {
  return `${name} is not in UTF-8, and its code page is not sure, judging by line ${line}. Save it in UTF-8.`;
}
