import { printParseErrorCode, visit } from 'jsonc-parser';
import { HeraldError } from '../runtime/errors.ts';
import { formatKeyPath, isJsonObject, type JsonObject } from '../text/json.ts';

// Only to keep the parsers off the end of the stack. The service has the lower, real limit.
const MAX_DEPTH = 500;
const EXAMPLE = `Write it like '{"msgtype":"m.text","body":"Hello"}'.`;

/** Parses `--content`, and refuses what `JSON.parse` would silently change: 1.0, 1e3, a huge number, a key twice. */
export function parseContent(text: string): JsonObject {
  const open: Set<string>[] = [];
  const enter = (): void => {
    if (open.push(new Set()) > MAX_DEPTH) refuse('is nested too deep. Flatten it.');
  };
  const leave = (): void => void open.pop();
  visit(
    text,
    {
      onObjectBegin: enter,
      onArrayBegin: enter,
      onObjectEnd: leave,
      onArrayEnd: leave,
      onObjectProperty(key, _offset, _length, _line, _column, path) {
        const keys = open.at(-1);
        if (keys?.has(key)) refuse(`has ${formatKeyPath([...path(), key])} twice. Remove one.`);
        keys?.add(key);
      },
      onLiteralValue(value: unknown, offset, length, _line, _column, path) {
        if (typeof value !== 'number' || open.length === 0) return;
        const spelling = text.slice(offset, offset + length);
        const isFloat = /[.e]/i.test(spelling);
        if (!isFloat && Number.isSafeInteger(value)) return;
        refuse(
          `has ${isFloat ? 'a float' : 'too large a number'} at ${formatKeyPath(path())}: ${spelling.slice(0, 40)}. ` +
            'Matrix allows only whole numbers below 2^53. Write one, or put it in quotes.',
        );
      },
      onError(error, _offset, _length, line, column) {
        const cause = printParseErrorCode(error)
          .replace(/\B[A-Z]/g, ' $&')
          .toLowerCase();
        refuse(`is not JSON: ${cause} at line ${line + 1}, column ${column + 1}. ${EXAMPLE}`);
      },
    },
    { disallowComments: true },
  );
  const content: unknown = JSON.parse(text);
  return isJsonObject(content) ? content : refuse(`is not a JSON object. ${EXAMPLE}`);
}

function refuse(problem: string): never {
  throw new HeraldError(`--content ${problem}`);
}
