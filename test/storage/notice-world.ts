import { AccountMirror, bareAccount, idsOf } from '../../src/core/accounts/index.ts';
import { claim, record } from '../../src/core/delivery/outbox.ts';
import { Throughput } from '../../src/core/delivery/throughput.ts';
import * as notices from '../../src/core/notices/index.ts';
import { writeSetting } from '../../src/db/settings.ts';
import { configWith } from '../fixtures/policy-folder.ts';

export const id = (name) => `@${name}:example.org`;
const config = configWith({});

/** Announcements from the request to the plan, on emptied tables, with the test as the clock and the account source. */
export async function noticeWorld(db, time = Date.UTC(2026, 0, 1)) {
  await db.script('DELETE FROM deliveries; DELETE FROM notices; DELETE FROM rooms; DELETE FROM accounts');
  const clock = () => new Date(++time);
  const listed = new Map();
  const source = {
    name: 'sql',
    lists: true,
    lookUp: async (ids) => ids.flatMap((each) => listed.get(each) ?? []),
    newest: async () => [],
  };
  await writeSetting(db, 'accounts.watch', { source: source.name, swept_at: clock() });
  const links = { linkFor: (userId) => `https://example.org/consent?u=${userId}` };
  const kinds = notices.announcementKinds({ db, links });
  const basics = { db, config, clock, source, kinds, serverName: 'example.org', wake() {} };
  const mirror = new AccountMirror({
    ...basics,
    noticesUserId: id('notices'),
    onChange: (sql, accounts) => notices.queueStandingNotices(sql, kinds, idsOf(accounts)),
    afterChange() {},
  });
  const parts = { ...basics, mirror, dispatcher: { throughput: new Throughput(), reconsider() {} } };
  const planner = notices.createPlanner(parts);

  async function queueAll() {
    while ((await notices.advanceNotices(db, clock())) || (await notices.queueNextSlice(db, kinds)));
  }

  return {
    parts,
    planner,
    queueAll,
    pass: (milliseconds) => (time += milliseconds),
    inMs: (milliseconds) => new Date(time + milliseconds).toISOString(),
    async addAccounts(names, fields = {}) {
      for (const name of names) listed.set(id(name), { ...bareAccount(id(name)), agreements: [], ...fields });
      await mirror.store([...listed.values()]);
    },
    announce: (request) => notices.announce(parts, request, { actor: 'ops' }),
    act: (noticeId, name) => notices.control(parts, noticeId, notices.ACTIONS[name], 'ops'),
    edit: (noticeId, body) => notices.control(parts, noticeId, notices.editTo({ body }), 'ops'),
    report: (noticeId) => notices.reportOn(db, noticeId),
    /** Plans what is due, and returns what would be sent, as "user: body". */
    async deliver() {
      const sent = [];
      await queueAll();
      for (let batch; (batch = await claim(db, 1000)).length > 0;) {
        const outcomes = (await planner(batch)).map(({ key, decision }, index) => {
          const { action, reason, content = decision.changesTo?.('$original').edit } = decision;
          if (reason) return { ...batch[index], state: { skip: 'skipped', wait: 'waiting' }[action], reason };
          sent.push(`${batch[index].user_id.slice(1, -12)}: ${content.formatted_body ?? content.body}`);
          return { ...batch[index], state: 'sent', room_id: '!room', event_id: `$${key}` };
        });
        await record(db, outcomes);
      }
      return sent.sort();
    },
  };
}
