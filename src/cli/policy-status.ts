import { Option, type Command } from 'commander';
import { LISTS, REACH_GROUPS, REACH_NAMES } from '../core/consent/status-groups.ts';
import type { GroupMember, PolicyStatus } from '../core/consent/status.ts';
import type { Sent } from './admin-client.ts';
import { clientOf } from './context.ts';
import { printList, withListOptions, type ListOptions } from './listing.ts';
import { JSON_FLAG, moment, report, table } from './output.ts';

export function addPolicyStatus(policy: Command): void {
  const lists = LISTS.map((group) => group.replaceAll('_', '-'));
  const status = policy
    .command('status')
    .description('count who has accepted a policy and who has not, or list them')
    .argument('<id>', "the policy's id")
    .addOption(new Option('--list <group>', 'list these accounts').choices(lists))
    .option('--reason <code>', 'list only those who have this reason, as the counts name it');
  withListOptions(status)
    .option(...JSON_FLAG)
    .action(
      async (id: string, options: ListOptions & { list?: string; reason?: string }, command: Command) => {
        const list = options.list ?? (options.reason && 'behind');
        if (!list && (options.all || options.from || command.getOptionValueSource('limit') === 'cli')) {
          command.error('error: --all, --from and --limit go with --list');
        }
        const client = await clientOf(command);
        const path = `/policies/${encodeURIComponent(id)}`;
        if (!list) return report(options, await client.get<PolicyStatus>(`${path}/status`), describe);
        const areBehind = list !== 'accepted' && list !== 'exempt';
        await printList<GroupMember>(client, options, {
          path: `${path}/accounts`,
          query: { standing: list.replaceAll('-', '_'), reason: options.reason },
          headings: ['User', 'Asked', 'Last seen', ...(areBehind ? ['Group', 'Reason'] : []), 'Name'],
          cells: (each) => [
            each.user_id,
            moment(each.asked_at),
            moment(each.last_seen_at),
            ...(areBehind ? [each.group, each.reason_code] : []),
            each.display_name,
          ],
        });
      },
    );
}

function describe(status: Sent<PolicyStatus>): string[] {
  const { name, version, published_at, deadline, counts } = status;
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
    ...(status.behind > 0 ? ['', ...describeBehind(status)] : []),
  ];
}

function describeBehind({ behind, reach, reasons }: Sent<PolicyStatus>): string[] {
  return table([
    ['Behind', behind],
    ...REACH_GROUPS.flatMap((group) => [
      [`  ${REACH_NAMES[group]}`, reach[group]],
      ...reasons
        .filter((each) => each.group === group)
        .map((each) => [`    ${each.reason_code}`, each.count, each.reason]),
    ]),
  ]);
}
