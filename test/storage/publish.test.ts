import { describe, expect, test } from '@jest/globals';
import { compareConfigured, publishConfigured } from '../../src/core/policies/configured/publish.ts';
import { markdownDraft } from '../fixtures/policy-folder.ts';
import { databases } from '../harness/databases.ts';

const NOW = new Date('2026-03-01T12:00:00Z');

describe.each(databases)('publishing on $name', ({ open }) => {
  test('a version is published once, and never changes', async () => {
    const db = await open();
    const draft = markdownDraft('1.0', 'First');
    const outcomes = await Promise.all([1, 2, 3].map(() => publishConfigured(db, draft, NOW)));
    expect(outcomes.sort()).toEqual(['published', 'unchanged', 'unchanged']);
    expect(await publishConfigured(db, markdownDraft('1.0', 'Second'), NOW)).toBe('differs');
    expect(await db.query('SELECT source FROM documents')).toEqual([{ source: 'First' }]);
    expect(await db.query('SELECT version FROM requirements')).toEqual([{ version: '1.0' }]);
  });

  test('the config moves a policy forwards only, and a comparison foretells it without writing', async () => {
    const db = await open();
    const steps = [
      [markdownDraft('1.9'), 'published', '1.9'],
      [markdownDraft('1.10'), 'published', '1.10'],
      [markdownDraft('1.9'), 'unchanged', '1.10'],
      [markdownDraft('1.8'), 'older', '1.10'],
      [markdownDraft('1.10', 'Edited'), 'differs', '1.10'],
      [{ ...markdownDraft('1.10'), name: 'Renamed' }, 'unchanged', '1.10'],
    ] as const;
    for (const [draft, outcome, current] of steps) {
      expect(await compareConfigured(db, draft)).toBe(outcome);
      expect(await publishConfigured(db, draft, NOW)).toBe(outcome);
      expect(await db.query('SELECT version FROM requirements')).toEqual([{ version: current }]);
    }
  });
});
