import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { decodeText, readTextFile } from '../../../src/text/decode.ts';
import { scratch } from '../config/scratch.ts';

const WESTERN = '“Règles” — 5 €, ação, «\u00a0été\u00a0»\n————\n';

test.each([
  ['utf-8', false],
  ['utf-8', true],
  ['utf-16le', false],
  ['utf-16le', true],
  ['utf-16be', false],
  ['utf-16be', true],
  ['utf-32le', true],
  ['windows-1252', false],
] as const)('%s (marked: %s) is decoded, with line ends normalised', (encoding, addBOM) => {
  const bytes = iconv.encode(WESTERN.replaceAll('\n', '\r\n'), encoding, { addBOM });
  expect(decodeText(bytes, 'a.txt')).toBe(WESTERN);
});

test('unmarked UTF-16 is recognised in other scripts too', () => {
  expect(decodeText(Buffer.from('Правила сервера\n', 'utf16le'), 'a.txt')).toBe('Правила сервера\n');
});

test('any printable text survives UTF-8 and marked UTF-16', () => {
  const encodings = fc.constantFrom('utf8' as const, 'utf16le' as const);
  fc.assert(
    fc.property(fc.string({ unit: 'grapheme' }), encodings, (text, encoding) => {
      expect(decodeText(Buffer.from(`\uFEFF${text}`, encoding), 'a.txt')).toBe(text);
    }),
    { seed: 1 },
  );
});

test.each([
  ['is a PDF', Buffer.from('%PDF-1.7')],
  ['is a word processor document', Buffer.from('PK\x03\x04')],
  ['is not text', Buffer.from('89504e470d0a1a0a0000000d', 'hex')],
  ['is not text', Buffer.alloc(64)],
  ['is not text', Buffer.from('Мы храним данные\0\n')],
  ['is damaged or cut short', Buffer.from('fffe610062', 'hex')],
  ['mixes UTF-8 with another encoding on line 2', Buffer.concat([Buffer.from('été\n'), Buffer.of(0xe9)])],
  ['is neither Unicode nor Windows-1252', iconv.encode('Правила', 'windows-1251')],
  ['is neither Unicode nor Windows-1252', iconv.encode('服务器通知', 'gbk')],
])('a file that %s is refused by name', (cause, bytes) => {
  expect(() => decodeText(bytes, 'a.txt')).toThrow(`a.txt ${cause}`);
});

test('readTextFile reads up to its limit, and names what it cannot read', () => {
  const folder = scratch({ 'a.txt': '12345' });
  expect(readTextFile(join(folder, 'a.txt'), { maxBytes: 5 })).toBe('12345');
  expect(() => readTextFile(join(folder, 'a.txt'), { maxBytes: 4 })).toThrow('limit of 4 bytes');
  expect(() => readTextFile(join(folder, 'b.txt'))).toThrow('b.txt does not exist');
  expect(() => readTextFile(folder)).toThrow('is a folder');
});
