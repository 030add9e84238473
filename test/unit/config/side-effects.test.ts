import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { mainRegistration } from '../../../src/cli/init/registrations.ts';
import { runInit } from '../../../src/cli/init/run.ts';
import { SKIP_HISTORY } from '../../../src/config/synapse/settings.ts';
import { runTakeover } from '../../../src/cli/init/takeover.ts';
import { scratch } from './scratch.ts';

function takeOver(settings: string): string {
  const source = scratch({
    'homeserver.yaml': `server_name: example.org\nlisteners: [{ port: 8008, resources: [{ names: [client] }] }]\n${settings}`,
    'copy.yaml': mainRegistration('example.org'),
    'registration.yaml': 'id: telegram\n',
  });
  return runTakeover({ fromSynapse: [join(source, 'homeserver.yaml')], dir: scratch() });
}

test('init warns of the replay, with the remedy', () => {
  const output = runInit({ serverName: 'example.org', homeserverUrl: 'http://localhost', dir: scratch() });
  expect(output).toMatch(/BEFORE YOU RESTART.*replay/);
  expect(output).toContain(SKIP_HISTORY);
});

test.each([
  ['[]', true],
  ['[copy.yaml]', true],
  ['[/unreadable/herald/registration.yaml]', true],
  ['[registration.yaml]', false],
  ['[copy.yaml, /unreadable/telegram.yaml]', false],
])('with the appservices %s, init --from-synapse warns of the replay: %s', (listed, warns) => {
  const [beforeRestart] = takeOver(`app_service_config_files: ${listed}`).split('Restart Synapse.');
  expect(beforeRestart?.includes(SKIP_HISTORY)).toBe(warns);
});

test.each([
  ['', 'look active'],
  ['mau_stats_only: true', 'as a monthly active user'],
  ['limit_usage_by_mau: yes\nmau_appservice_trial_days: { herald-tags: 30 }', 'towards max_mau_value'],
])('init --from-synapse says what track_appservice_user_ips does beside %j', (more, effect) => {
  expect(takeOver(`track_appservice_user_ips: True\n${more}`)).toContain(effect);
  expect(takeOver(`track_appservice_user_ips: no\n${more}`)).not.toContain('track_appservice_user_ips');
});

test.each([
  ['notices', true],
  ['greeter', false],
])('with %s as the auto-join user, init --from-synapse warns of the lobby: %s', (localpart, warns) => {
  const output = takeOver(`auto_join_rooms: ['#lobby:example.org']\nauto_join_mxid_localpart: ${localpart}`);
  expect(output.includes('auto_join_mxid_localpart')).toBe(warns);
});
