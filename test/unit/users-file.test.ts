import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { readUsersFile } from '../../src/core/notices/users-file.ts';

const namesOf = (lines) => lines.map(({ user }) => user).join(' ');
const read = (text) => readUsersFile({ name: 'list.txt', bytes: Buffer.from(text) });

test.each([
  ['ann\nbob\nuser.name\ncy', 'ann bob user.name cy', ''],
  ['user.name\nann', 'user.name ann', ''],
  ['ann\nuser_id\nUser\nmxid\nname', 'ann user_id User mxid name', ''],
  ['@ann:example.org\nuser-name\ncy', '@ann:example.org user-name cy', ''],
  ['@Ann Lee:example.org\nUser\n@a,b:example.org', '@Ann Lee:example.org User @a,b:example.org', ''],
  ['sep=arate\nann', 'sep=arate ann', ''],
  ['user_id\nann\nUser\nname', 'ann User name', 'user_id'],
  ['user\nmxid\nann', 'mxid ann', 'user'],
  ['Staff\n\nUsername\nann', 'ann', 'Staff Username'],
  ['Users, March 2026\nMatrix ID\nann', 'ann', 'Users Matrix ID'],
  ['Users,,\nname,team,room\nann,A,1', 'ann', 'Users name'],
  ['user,name\nann,Ann\nuser,Una', 'ann user', ''],
  ['user,note\nann,a\nmxid,b\nname', 'ann mxid name', ''],
  ['Name,Role\nann,user\nbob,admin', 'ann bob', ''],
  ['ann,user\nbob,admin', 'admin', 'ann'],
  ['ann,Ann\nuser,Una\ncy,Cy', 'cy', 'ann'],
  ['   name   \n----------\n @a:b.org\n(1 row)\n\n', '@a:b.org', 'name'],
])('%j names %j, and has %j checked against the accounts', async (text, users, passedOver) => {
  const file = await read(text);
  expect([namesOf(file.users), namesOf(file.passedOver)]).toEqual([users, passedOver]);
});

test.each([
  ['Name,Matrix\nbob,@robert:example.org', 'line 2: is the user "bob" or "@robert:example.org"?'],
  ['user_id,mxid\n1,@ann:example.org', 'line 2: is the user "1" or'],
  ['user,user@example.org\nann,ann@example.org', 'line 1: the row has more cells'],
])('%j is refused', (text, message) => expect(read(text)).rejects.toThrow(message));

test('a guess at the code page is reported only if a recipient depends on it', async () => {
  const warningsOf = async (text) => (await read(Buffer.from(text, 'latin1'))).warnings;
  expect(await warningsOf('user,note\nsøren,a')).toEqual([expect.stringContaining('"søren"')]);
  expect(await warningsOf('user,note\nann,søren')).toEqual([]);
});

test('every name in a list is a recipient, or is checked against the accounts', async () => {
  const name = fc.constantFrom(
    ...'ann Bob 42 @cy:example.org user User user_id user.name mxid name Name login users u-ser'.split(' '),
  );
  await fc.assert(
    fc.asyncProperty(fc.array(name, { maxLength: 6 }), async (names) => {
      const { users, passedOver } = await read([...names, 'last'].join('\n'));
      expect(new Set([...users, ...passedOver].map(({ user }) => user))).toEqual(new Set([...names, 'last']));
    }),
    { seed: 1, numRuns: 300 },
  );
});
