import { beforeAll, describe, expect, jest, test } from '@jest/globals';
import pino from 'pino';
import { listPolicies, readDocument, versionsOf } from '../../src/core/policies/versions/history.ts';
import { publishConfigured } from '../../src/core/policies/configured/publish.ts';
import { publishUpload } from '../../src/core/policies/uploads/publish.ts';
import { uploadSchema } from '../../src/core/policies/uploads/upload.ts';
import { cancelScheduled, publishDue } from '../../src/core/policies/versions/store.ts';
import { markdownDraft } from '../fixtures/policy-folder.ts';
import { databases } from '../harness/databases.ts';

const document = (language, source, summary?) => ({ language, format: 'markdown', source, summary });

describe.each(databases)('releasing uploads on $name', ({ open }) => {
  let db, parts;
  let time = Date.UTC(2030, 0, 1);
  const inHours = (hours) => new Date(time + hours * 3_600_000).toISOString();
  const release = (policy, version, more = {}) => {
    const upload = { version, documents: [document('en', `# Title\n\nText of ${version}`)], ...more };
    return publishUpload(parts, policy, uploadSchema.parse(upload), 'legal');
  };
  const states = async (policy) =>
    (await versionsOf(db, [policy])).map((each) => `${each.version} ${each.state}`);
  const required = async (policy) =>
    (await db.query('SELECT version, met_by FROM requirements WHERE policy_id = $1', [policy]))[0];
  async function passHours(hours) {
    time += hours * 3_600_000;
    await publishDue(parts);
  }

  beforeAll(async () => {
    db = await open();
    const preview = async () => ({ behind: 3, notices: {} });
    parts = { db, clock: () => new Date(time), log: pino({ level: 'silent' }), wake() {}, preview };
  });

  test('a scheduled version can be read at once, and wakes the background tasks only when it goes in force', async () => {
    await release('waking', '1', { at: inHours(1) });
    expect(await readDocument(db, 'waking', '1', 'en')).toMatchObject({ title: 'Title' });
    expect(await readDocument(db, 'waking', '1', 'fr')).toBeUndefined();
    const wake = jest.fn();
    await publishDue({ ...parts, wake });
    expect(wake).not.toHaveBeenCalled();
    time += 3_600_000;
    await publishDue({ ...parts, wake });
    expect(wake).toHaveBeenCalledTimes(1);
  });

  test('the name and default language carry over, and a dropped language is pointed out', async () => {
    const documents = [document('pt_br', '# Regras'), document('en', '# Rules')];
    await release('carried', '1', { documents, default_language: 'PT-br' });
    expect(await release('carried', '2', { documents: [document(undefined, 'Novas')] })).toMatchObject({
      name: 'Regras',
      languages: ['pt-BR'],
      warnings: ['Version 1 is also in en, and this one is not.'],
    });
    await expect(release('carried', '3')).rejects.toThrow('no document in its default language, pt-BR');
  });

  test('the same content again does nothing and names what was not applied; other content is refused', async () => {
    const both = await Promise.all(
      [1, 2].map(() => release('same', '1', { documents: [document('en', 'A\n')] })),
    );
    expect(both.map(({ outcome, warnings }) => [outcome, ...warnings]).sort()).toEqual([
      ['published'],
      ['unchanged'],
    ]);
    const documents = [document('en', '\uFEFFA\r\n', 'New')];
    expect(await release('same', '1', { documents, deadline: inHours(5) })).toMatchObject({
      outcome: 'unchanged',
      deadline: null,
      warnings: [expect.stringContaining('not applied: deadline, summary.')],
    });
    await expect(release('same', '1')).rejects.toMatchObject({ status: 409 });
  });

  test('a dry run writes nothing, and says why there is no notice', async () => {
    const { preview } = await release('dry', '1', { dry_run: true });
    expect(preview.no_notice_because).toContain('server_notice_content');
    expect(await states('dry')).toEqual([]);
  });

  test('what makes no sense is refused, and nothing is stored', async () => {
    const refusals = [
      [{ minor: true }, 'a first version cannot be minor'],
      [{ at: inHours(-1) }, 'has passed'],
      [{ deadline: inHours(-1) }, 'is not after the publication'],
      [{ at: inHours(2), deadline: inHours(1) }, 'is not after the publication'],
      [{ documents: [document('en_US', 'A'), document('en-us', 'B')] }, 'two documents for en-US'],
    ];
    for (const [more, problem] of refusals) await expect(release('bad', '1', more)).rejects.toThrow(problem);
    expect(await states('bad')).toEqual([]);
  });

  test('numbers that run backwards need to be asked for, and then publication order counts', async () => {
    await release('order', '1.10');
    for (const version of ['1.9', 'v1.10'])
      await expect(release('order', version)).rejects.toThrow('--allow-older');
    await release('order', '1.9', { allow_older: true });
    expect(await required('order')).toEqual({ version: '1.9', met_by: ['1.9'] });
  });

  test('a scheduled version counts for nothing until its time, and then follows what came meanwhile', async () => {
    await release('later', '1');
    await release('later', '2', { at: inHours(2) });
    await release('later', '1.1', { minor: true });
    await expect(release('later', '3')).rejects.toThrow('is scheduled, and would replace 3');
    await passHours(1);
    expect(await required('later')).toEqual({ version: '1', met_by: expect.not.arrayContaining(['2']) });
    await passHours(1);
    expect(await states('later')).toEqual(['1 replaced', '1.1 replaced', '2 current']);
    expect(await required('later')).toEqual({ version: '2', met_by: ['2'] });
  });

  test('versions that fell due while Herald was down go in force in order, before a new one', async () => {
    await release('down', '2', { at: inHours(2) });
    await release('down', '1', { at: inHours(1) });
    time += 3 * 3_600_000;
    await release('down', '3');
    expect(await states('down')).toEqual(['1 replaced', '2 replaced', '3 current']);
  });

  test('only a scheduled version can be cancelled, which frees its number', async () => {
    await release('cancel', '1', { at: inHours(1) });
    await cancelScheduled(parts, 'cancel', '1', 'legal');
    await passHours(2);
    await expect(cancelScheduled(parts, 'cancel', '1', 'legal')).rejects.toMatchObject({ status: 404 });
    await release('cancel', '1', { documents: [document('en', 'Other')] });
    await expect(cancelScheduled(parts, 'cancel', '1', 'legal')).rejects.toMatchObject({ status: 409 });
    for (const change of ['DELETE FROM documents', `UPDATE documents SET source = ''`]) {
      await expect(db.query(change)).rejects.toThrow('append-only');
    }
  });

  test('the config neither undoes an upload nor is undone by a scheduled one', async () => {
    const fromConfig = (version) => publishConfigured(db, markdownDraft(version), new Date(time));
    await fromConfig('1.0');
    await release('privacy_policy', '2.0');
    await release('privacy_policy', 'spring');
    expect([await fromConfig('1.0'), await fromConfig('1.5')]).toEqual(['unchanged', 'older']);
    await release('privacy_policy', '3.0', { at: inHours(1) });
    expect(await fromConfig('4.0')).toBe('overtakes');
    expect((await required('privacy_policy')).version).toBe('spring');
  });

  test('the list comes in pages', async () => {
    for (const policy of ['z1', 'z2', 'z3']) await release(policy, '1');
    const first = await listPolicies(db, 'z', 2);
    const pages = [first, await listPolicies(db, first.next, 2)];
    expect(pages.map(({ items, next }) => [items.map(({ policy_id }) => policy_id), next])).toEqual([
      [['z1', 'z2'], 'z3'],
      [['z3'], null],
    ]);
  });
});
