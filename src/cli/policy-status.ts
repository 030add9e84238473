import type { Command } from 'commander';

export function addPolicyStatus(policy: Command): void {
  policy.command('status <id>').description('count who has accepted a policy, and who has not');
}
