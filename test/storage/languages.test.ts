import { expect, test } from '@jest/globals';
import { databases } from '../harness/databases.ts';
import { scratch } from '../unit/config/scratch.ts';
import { identityWorld } from './identity-world.ts';
import { ann, get, publish, serve } from './page-world.ts';
import { signInWorld } from './signin-world.ts';

const locales_dir = scratch({
  'en.json': JSON.stringify({ 'page.agree': "<b>Yes</b> & '{{ yes }}'" }),
  'he.json': JSON.stringify({
    'page.agree': 'אני מסכים',
    'signin.signIn': 'כניסה',
    'identity.email.subject': 'אישור\nBcc: other@example.org',
    'identity.email.code': 'הקוד: {code}',
  }),
});

const open = () => databases[0].open();

test('the consent page shows an override as text, and an added language in its direction', async () => {
  const db = await open();
  const url = await serve(db, undefined, undefined, { locales_dir });
  await publish(db, 'rules', '1', { en: '# Rules\n\nBe kind.' });
  expect((await get(url, ann)).texts('button')).toEqual(['<b>Yes</b> & {{ yes }}']);
  const page = await get(url, ann, 'he-IL, en;q=0.5');
  expect(page.all('html')[0].attribs).toEqual({ lang: 'he', dir: 'rtl' });
  expect(page.texts('button')).toEqual(['אני מסכים']);
  await page.submit();
  expect(await db.query("SELECT chosen_language FROM accounts WHERE user_id LIKE '@ann:%'")).toEqual([
    { chosen_language: 'he' },
  ]);
});

test('the sign-in page offers an added language under its own name', async () => {
  const visitor = (await signInWorld(await open(), { settings: { locales_dir } })).visitor();
  const page = await (await visitor.get('/signin?lang=he')).text();
  expect(page).toContain('lang="he" dir="rtl" aria-current="true">עברית</a>');
  expect(page).toContain('<h1>כניסה</h1>');
});

test('a mail is in the added language, and a line break in its subject adds no header', async () => {
  const world = await identityWorld(await open(), {}, { locales_dir });
  const { token } = await (await world.user('he')).request('dana@example.org');
  expect(world.smtp.received).toMatchObject([
    {
      to: ['dana@example.org'],
      subject: 'אישור Bcc: other@example.org',
      text: expect.stringContaining(`הקוד: ${token}`),
    },
  ]);
});
