import type { Command } from 'commander';
import type { Policy } from '../core/policies/versions/history.ts';
import type { AdminClient, Sent } from './admin-client.ts';
import { clientOf, reportFromService } from './context.ts';
import { JSON_FLAG, moment, table } from './output.ts';
import type { PublishOptions } from './policy-publish.ts';
import { addPolicyStatus } from './policy-status.ts';

export function addPolicy(program: Command): void {
  const policy = program.command('policy').description('publish policies, and see who has accepted them');
  policy
    .command('publish')
    .description('publish a new version of a policy, now or later')
    .argument('<id>', "the policy's short name, such as terms")
    .argument('<version>', 'the version number, such as 2.0')
    .argument('<path>', 'a Markdown or HTML file, or a folder of <lang>.md and <lang>.html')
    .option('--at <time>', 'publish later, at a time such as "2030-01-31 09:00", 2030-01-31T09:00Z or +2h')
    .option('--deadline <time>', 'the time to accept by; a date means the end of that day')
    .option('--minor', 'a small change: nobody who has agreed is asked again')
    .option('--dry-run', 'show the notice and how many would be asked, and change nothing')
    .option('--name <name>', 'the name that users see; by default, that of the last version')
    .option('--language <tag>', 'the default language; with a single file, the language it is in')
    .option('--summary <text>', 'what changed, for each language with no <lang>.summary.md')
    .option('--allow-older', 'publish even if the versions would be out of order')
    .option(...JSON_FLAG)
    .action(async (id: string, version: string, path: string, options: PublishOptions, command: Command) => {
      const { publish } = await import('./policy-publish.ts');
      await publish(await clientOf(command), id, version, path, options);
    });
  reportFromService(
    policy
      .command('cancel')
      .description('cancel a scheduled version')
      .argument('<id>', "the policy's short name")
      .argument('<version>', 'a version that is not yet in force'),
    async (client, _options, id, version) => {
      const { versionsPath } = await import('./policy-publish.ts');
      return client.delete<{ policy_id: string; version: string }>(`${versionsPath(id, version)}/${version}`);
    },
    ({ policy_id, version }) => [`Cancelled version ${version} of ${policy_id}.`],
  );
  const list = policy.command('list').description('list the policies and their versions');
  reportFromService(list, allPolicies, describe);
  addPolicyStatus(policy);
}

async function allPolicies(client: AdminClient): Promise<Sent<Policy>[]> {
  const policies: Sent<Policy>[] = [];
  for await (const items of client.pages<Policy>('/policies')) policies.push(...items);
  return policies;
}

function describe(policies: Sent<Policy>[]): string[] {
  if (policies.length === 0) return ['There are no policies. Publish one with `herald policy publish`.'];
  return table([
    ['Policy', 'Version', 'State', 'Name', 'Languages', 'In force from', 'Accept by', 'By'],
    ...policies
      .flatMap(({ versions }) => versions)
      .map((each) => [
        each.policy_id,
        each.version,
        each.state + (each.minor ? ', minor' : ''),
        each.name,
        each.languages.join(' '),
        moment(each.published_at ?? each.scheduled_for),
        moment(each.deadline),
        each.published_by ?? 'the config',
      ]),
  ]);
}
