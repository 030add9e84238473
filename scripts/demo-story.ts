import { setTimeout as sleep } from 'node:timers/promises';
import {
  acceptThroughPage,
  awaitConsentNotice,
  awaitInvite,
  consentOf,
  startStack,
  waitFor,
  type Herald,
  type Stack,
  type TestUser,
} from '../test/harness/index.ts';

export async function runDemo({ stayUp }: { stayUp: boolean }): Promise<void> {
  step('Starting Synapse and Herald on loopback');
  const stack = await startStack({
    serverName: 'demo.local',
    synapseDatabase: 'sqlite',
    heraldDatabase: 'embedded',
    herald: { accounts: { poll_interval: '1s' }, console: { roles: { admin: ['admin'] } } },
  });
  try {
    const { synapse, herald } = stack;
    say(
      `Synapse  ${synapse.url}\nConsole  ${herald.internalUrl}/console\nAccount  ${herald.publicUrl}/account`,
    );

    step('Alice, Bob and a bot register');
    const alice = await synapse.createUser('alice', { displayName: 'Alice' });
    const bob = await synapse.createUser('bob', { displayName: 'Bob' });
    const bot = await synapse.createUser('weatherbot', { userType: 'bot' });
    say(`${alice.id} and ${bob.id} have yet to accept the privacy policy. ${bot.id} is exempt.`);

    const link = await receiveNotice(alice);
    if (stayUp) await handOver(stack, alice, bob, link);
    else await accept(herald, alice, link);
  } finally {
    await stack.stop();
  }
}

async function receiveNotice(alice: TestUser): Promise<string> {
  step('Alice is invited to her notice room');
  const { roomId, state } = await awaitInvite(alice);
  const name = state.find(({ type }) => type === 'm.room.name');
  say(`"${name?.content.name}" (${roomId}), from ${name?.sender}`);

  step('She tries to reject the invite');
  const { status, body } = await alice.leave(roomId);
  if (status !== 403) throw new Error(`Synapse should have refused the rejection, but answered ${status}.`);
  say(`${status} ${body.errcode}: ${body.error}`);

  step('She joins and reads the notice');
  await alice.join(roomId);
  const { notice, link } = await awaitConsentNotice(alice, roomId);
  say(String(notice.content.body));
  return link;
}

async function accept(herald: Herald, alice: TestUser, link: string): Promise<void> {
  step('She follows the link and accepts');
  const answer = await acceptThroughPage(link);
  if (!answer.ok) throw new Error(`The consent form answered ${answer.status}.`);
  await report(herald, alice);
}

async function handOver(
  { synapse, herald }: Stack,
  alice: TestUser,
  bob: TestUser,
  link: string,
): Promise<void> {
  step('Your turn');
  say(`Open the console: ${herald.internalUrl}/console\n  admin  password ${synapse.admin.password}\n`);
  say(`Accept as Alice:  ${link}\n`);
  say(`Or sign in to ${herald.publicUrl}/account, or to ${synapse.url} with any Matrix client:`);
  for (const user of [alice, bob]) say(`  ${user.id}  password ${user.password}`);
  say(`\nRun commands:     node dist/main.js status -c ${herald.configPath}`);
  say('\nCtrl-C stops both servers and removes their data.');

  // Ctrl-C ends this process where it stands; the harness cleans up after it.
  const hasAccepted = async (): Promise<boolean> => (await consentOf(herald, alice)).outstanding.length === 0;
  await waitFor(hasAccepted, { timeout: Infinity, interval: 2000 });
  await report(herald, alice);
  for (;;) await sleep(3_600_000);
}

async function report(herald: Herald, alice: TestUser): Promise<void> {
  const { outstanding } = await consentOf(herald, alice);
  if (outstanding.length > 0) throw new Error("Alice's agreement was not recorded.");
  for (const args of [['consent', 'show', alice.id], ['status']]) {
    step(`herald ${args.join(' ')}`);
    const { code, stdout, stderr } = await herald.cli(...args);
    if (code !== 0) throw new Error(stderr);
    say(stdout.trimEnd());
  }
}

function step(title: string): void {
  console.log(`\n== ${title}`);
}

function say(text: string): void {
  console.log(text.replace(/^(?=.)/gm, '   '));
}
