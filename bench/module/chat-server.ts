import { randomUUID } from 'node:crypto';
import {
  acceptThroughPage,
  linkIn,
  readInbox,
  startStack,
  successOf,
  type Stack,
} from '../../test/harness/index.ts';
import type { Settings } from '../../test/harness/overrides.ts';
import { moduleSettings } from '../../test/harness/synapse-module.ts';
import type { TestUser } from '../../test/harness/test-user.ts';

const TOKEN = randomUUID();
const SENDERS = ['ann', 'bob', 'cy'];

export type SetUp = 'none' | 'main' | 'both' | 'module';

export function moduleEntry(herald: Stack['herald'], extra?: Settings): Settings {
  return (moduleSettings(herald, TOKEN, extra).modules as Settings[])[0]!;
}

/** A Synapse on which a few users, who have all agreed, chat in one room. */
export class ChatServer {
  private readonly users: TestUser[] = [];
  private roomId = '';
  private sent = 0;

  private constructor(
    readonly stack: Stack,
    private readonly setUp: SetUp,
  ) {}

  /** It is not ready to chat until `prepare` has run. */
  static async start(setUp: SetUp): Promise<ChatServer> {
    const herald = {
      homeserver: setUp === 'both' ? {} : { tag_registration: null },
      synapse_module: setUp === 'module' ? { token: TOKEN } : null,
      accounts: { poll_interval: '2s' },
    };
    return new ChatServer(await startStack({ herald, startHerald: false }), setUp);
  }

  async prepare(): Promise<void> {
    const { synapse, herald } = this.stack;
    for (const name of SENDERS) this.users.push(await synapse.createUser(name));
    await this.restart();
    if (this.setUp !== 'none') {
      await herald.start();
      for (const user of this.users) await acceptThroughPage(linkIn((await readInbox(user)).bodies[0]));
    }
    const room = this.users[0]!.request<{ room_id: string }>('POST', '/createRoom', {
      preset: 'public_chat',
    });
    this.roomId = (await successOf(room)).room_id;
    for (const user of this.users) await user.join(this.roomId);
  }

  /** Gives it a new process, with the registrations and the module of its set-up. */
  async restart(): Promise<void> {
    const { synapse, herald } = this.stack;
    const registrations = {
      none: [],
      main: [herald.registrationPath],
      both: [herald.registrationPath, herald.tagRegistrationPath],
      module: [herald.registrationPath],
    };
    await synapse.kill();
    await synapse.start({
      app_service_config_files: registrations[this.setUp],
      modules: this.setUp === 'module' ? [moduleEntry(herald)] : [],
    });
  }

  async send(body: string): Promise<void> {
    const user = this.users[this.sent++ % this.users.length]!;
    const path = `/rooms/${this.roomId}/send/m.room.message/${randomUUID()}`;
    await successOf(user.request('PUT', path, { msgtype: 'm.text', body }));
  }
}
