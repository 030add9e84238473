import { expect, test } from '@jest/globals';
import { databases } from '../harness/databases.ts';
import { get, post, serve, signed } from './page-world.ts';

const FILES = { 'en/1.0.md': '# Rules\n\nBe kind.' };
const NAMES = Array.from({ length: 20 }, (_, index) => `user${index + 10}`);

async function crowd({ open }) {
  const db = await open();
  const url = await serve(db, FILES);
  await db.query(`INSERT INTO accounts (user_id) SELECT '@' || unnest($1::text[]) || ':example.org'`, [
    NAMES,
  ]);
  const agree = async (name, more = {}) => (await post(url, { ...signed(name), v: '1.0', ...more })).status;
  const ledger = async () =>
    (await db.query('SELECT user_id FROM ledger ORDER BY 1')).map(({ user_id }) => /\w+/.exec(user_id)[0]);
  return { db, url, agree, ledger };
}

test.each(databases)(
  'on $name, a crowd that double-clicks is recorded once each, and sees so at once',
  async (driver) => {
    const { db, url, agree, ledger } = await crowd(driver);
    const [readers, agreers] = [NAMES.slice(0, 5), NAMES.slice(5)];
    const languageOf = (name) => (name.endsWith('7') ? 'fr' : 'de');
    const visit = async (name) => {
      const click = () => agree(name, { lang: languageOf(name) });
      if (agreers.includes(name)) expect(await Promise.all([click(), click()])).toEqual([200, 200]);
      return (await get(url, signed(name))).form.get('u');
    };
    const [forms, stranger] = await Promise.all([Promise.all(NAMES.map(visit)), agree('nobody')]);
    expect(forms).toEqual([...readers, ...agreers.map(() => null)]);
    expect(stranger).toBe(404);
    expect(await ledger()).toEqual(agreers);
    const chosen = await db.query(
      'SELECT chosen_language FROM accounts WHERE chosen_language IS NOT NULL ORDER BY user_id',
    );
    expect(chosen.map(({ chosen_language }) => chosen_language)).toEqual(agreers.map(languageOf));
  },
);

test.each(databases)(
  'on $name, an agreement that fails at its commit is refused, and costs no other',
  async (driver) => {
    const { db, agree, ledger } = await crowd(driver);
    await db.script(`CREATE CONSTRAINT TRIGGER fault AFTER INSERT ON ledger INITIALLY DEFERRED FOR EACH ROW
                   WHEN (NEW.user_id = '@user20:example.org') EXECUTE FUNCTION refuse_change()`);
    const statuses = await Promise.all(NAMES.map((name) => agree(name)));
    expect(statuses).toEqual(NAMES.map((name) => (name === 'user20' ? 503 : 200)));
    expect(await ledger()).toEqual(NAMES.filter((name) => name !== 'user20'));
  },
);

test('a locked account waits alone', async () => {
  const { db, agree, ledger } = await crowd(databases[0]);
  const [locked, ...others] = NAMES;
  let waiting!: Promise<number>;
  await db.transaction(async (sql) => {
    await sql.query('SELECT FROM accounts WHERE user_id = $1 FOR UPDATE', [`@${locked}:example.org`]);
    waiting = agree(locked);
    await Promise.all(others.map((name) => agree(name)));
    expect(await ledger()).toEqual(others);
  });
  expect(await waiting).toBe(200);
  expect(await ledger()).toEqual(NAMES);
});

test('a template that treats users differently shows each their own page', async () => {
  const db = await databases[0].open();
  const url = await serve(db, {
    'en/1.0.html':
      '<h1>Rules</h1><form></form><p>{% if user == "bob" %}For staff{% else %}For {{ user }}{% endif %}</p>',
  });
  await db.query(`INSERT INTO accounts (user_id) VALUES ('@bob:example.org'), ('@cy:example.org')`);
  const said = [];
  for (const name of ['ann', 'bob', 'cy', '<b>']) said.push(...(await get(url, signed(name))).texts('p'));
  expect(said).toEqual(['For ann', 'For staff', 'For cy', 'For <b>']);
});
