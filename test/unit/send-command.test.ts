import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { Command } from 'commander';
import { progressMeter } from '../../src/cli/notice-progress.ts';
import { addNotice } from '../../src/cli/notice.ts';
import { parseContent } from '../../src/cli/send-content.ts';
import { readRequest } from '../../src/cli/send-run.ts';
import { addSend } from '../../src/cli/send.ts';
import { temporaryFolder } from '../harness/leftovers.ts';

describe('--content', () => {
  test.each([
    ['{"a":{"b":1.0}}', 'a float at a.b: 1.0'],
    ['{"a":[0,1e3]}', 'a float at a[1]: 1e3'],
    ['{"a":9007199254740993}', 'too large a number at a'],
    ['{"a":1,"b":{"a":2},"a":3}', 'has a twice'],
    ['{"a":1,\n}', 'line 2, column 1'],
    ['{"a":1 /* note */}', 'is not JSON'],
    ['', 'is not JSON'],
    ['[1]', 'is not a JSON object'],
  ])('%j is refused', (text, cause) => expect(() => parseContent(text)).toThrow(cause));

  test('endless nesting is refused with its cause', () => {
    expect(() => parseContent('['.repeat(100_000))).toThrow('too deep');
  });

  test('what only looks like a float, inside a string, is kept', () => {
    expect(parseContent('{"1.0":"\\"2.5","n":-3}')).toEqual({ '1.0': '"2.5', n: -3 });
  });
});

describe('wrong usage', () => {
  test.each([
    ['send --body x', 'whom to send to'],
    ['send --all --match a* --body x', '--all and --match'],
    ['send a --body x --markdown y', '--body and --markdown'],
    ['send --match a* --match b* --body x', 'only once'],
    ['send a --body x --dry-run --wait', 'cannot be used with'],
    ['send a --content {} --translation fr=x', 'cannot be used with'],
    ['send a --body x --translation french=x', 'not a language tag'],
    ['send a --body x --translation pt_br=x --translation pt-BR=y', 'given twice'],
    ['send --users-file - --body -', 'only one option'],
    ['notice edit 1', 'what to send'],
    ['notice pause ..', 'whole number'],
    ['notice show 1 --all', 'Add --list'],
  ])('%s', async (line, cause) => {
    const program = new Command().exitOverride().configureOutput({ writeErr() {} });
    addSend(program);
    addNotice(program);
    await expect(program.parseAsync(line.split(' '), { from: 'user' })).rejects.toThrow(cause);
  });
});

describe('files', () => {
  function folderOf(files) {
    const path = join(temporaryFolder('send').path, 'files');
    mkdirSync(path);
    for (const [name, text] of Object.entries(files)) writeFileSync(join(path, name), text);
    return path;
  }

  test('a folder with no English needs --language', async () => {
    const markdown = folderOf({ 'de.md': 'Hallo\n', 'fr.md': 'Salut\n' });
    await expect(readRequest(['a'], { markdown })).rejects.toThrow('with --language');
    expect(await readRequest(['a'], { markdown, language: 'fr' })).toMatchObject({
      markdown: 'Salut',
      translations: { de: 'Hallo' },
    });
  });

  test('readers of the main language are not handed to another region of it', async () => {
    const markdown = folderOf({ 'pt.md': 'Ecrã', 'pt-BR.md': 'Tela' });
    const { translations } = await readRequest(['a'], { markdown, language: 'pt' });
    expect(translations).toEqual({ pt: 'Ecrã', 'pt-BR': 'Tela' });
  });

  test('users keep the lines that they are on', async () => {
    const usersFile = join(folderOf({ 'ids.txt': '\uFEFFann\r\n\r\n @ben:example.org \r\n' }), 'ids.txt');
    expect(await readRequest([], { usersFile, body: 'x' })).toMatchObject({
      users_file: 'ids.txt',
      users: [
        { user: 'ann', line: 1 },
        { user: '@ben:example.org', line: 3 },
      ],
    });
  });

  test('a file with only a header names nobody', async () => {
    const usersFile = join(folderOf({ 'ids.csv': 'user_id\n' }), 'ids.csv');
    await expect(readRequest([], { usersFile, body: 'x' })).rejects.toThrow('names nobody');
  });
});

test.each(['30', '1M', '0d', '2030-01-01'])(
  '--active-within %s has no clear meaning',
  async (activeWithin) => {
    await expect(readRequest(['a'], { body: 'x', activeWithin })).rejects.toThrow('not a length of time');
  },
);

describe('progress', () => {
  const after = (done, more = {}) => ({
    state: 'sending',
    recipients: 1000,
    counts: { queued: 1000 - done, held: 0, sent: done, skipped: 0, failed: 0 },
    unreachable: 0,
    ...more,
  });

  test('the rate and the time left follow the recent past', () => {
    const measure = progressMeter();
    measure(after(0), 0);
    expect(measure(after(600), 30_000).text).toBe('600 of 1,000, 20.0/s, 20 s left');
    expect(measure(after(660), 60_000).text).toBe('660 of 1,000, 2.0/s, 3 min left');
  });

  test('time spent paused does not lower the rate', () => {
    const measure = progressMeter();
    measure(after(0), 0);
    expect(measure(after(10, { state: 'paused' }), 1000)).toMatchObject({
      hold: 'paused',
      text: '10 of 1,000',
    });
    measure(after(10), 20_000);
    expect(measure(after(20), 21_000).text).toContain('10.0/s');
  });

  test('those whom it cannot reach count as done, except while they are being tried again', () => {
    const counts = { queued: 1, held: 9, sent: 990, skipped: 0, failed: 0 };
    expect(progressMeter()(after(990, { counts, unreachable: 10 }), 0).text).toBe(
      '999 of 1,000, 9 unreachable',
    );
  });

  test('no time left is given while recipients are still being added', () => {
    const measure = progressMeter();
    measure(after(0), 0);
    expect(measure(after(5, { queueing: true }), 1000).text).toBe('5 of 1,000 so far, 5.0/s');
  });
});
