import { Option, type Command } from 'commander';
import { STATUS_GROUPS } from '../core/consent/status-groups.ts';
import type { GroupMember, PolicyStatus } from '../core/consent/status.ts';
import type { Sent } from './admin-client.ts';
import { clientOf } from './context.ts';
import { printList, withListOptions, type ListOptions } from './listing.ts';
import { JSON_FLAG, moment, report, table } from './output.ts';

export function addPolicyStatus(policy: Command): void {
  const lists = STATUS_GROUPS.map((group) => group.replaceAll('_', '-'));
  const status = policy
    .command('status')
    .description('count who has accepted a policy and who has not, or list them')
    .argument('<id>', "the policy's id")
    .addOption(new Option('--list <group>', 'list these accounts').choices(lists));
  withListOptions(status)
    .option(...JSON_FLAG)
    .action(async (id: string, options: ListOptions & { list?: string }, command: Command) => {
      if (!options.list && (options.all || options.from || command.getOptionValueSource('limit') === 'cli')) {
        command.error('error: --all, --from and --limit go with --list');
      }
      const client = await clientOf(command);
      const path = `/policies/${encodeURIComponent(id)}`;
      if (!options.list) return report(options, await client.get<PolicyStatus>(`${path}/status`), describe);
      await printList<GroupMember>(client, options, {
        path: `${path}/accounts`,
        query: { standing: options.list.replaceAll('-', '_') },
        headings: ['User', 'Asked', 'Last seen', 'Name'],
        cells: (each) => [each.user_id, moment(each.asked_at), moment(each.last_seen_at), each.display_name],
      });
    });
}

function describe({ name, version, published_at, deadline, counts }: Sent<PolicyStatus>): string[] {
  const due = deadline ? `to accept by ${moment(deadline)}` : 'with no deadline';
  return [
    `${name} ${version}, published ${moment(published_at)}, ${due}`,
    '',
    ...table([
      ['Accepted', counts.accepted],
      ['Asked', counts.asked],
      ['Not yet asked', counts.not_yet_asked],
      ['Exempt', counts.exempt],
      ['All accounts', counts.accounts],
      [],
      ['Overdue', counts.overdue],
    ]),
  ];
}
