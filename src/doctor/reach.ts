import type { ReachReport } from '../api/reach.ts';
import { REACH_GROUPS, type ReachReason } from '../core/consent/index.ts';
import { FAILURE_DAYS } from '../core/notices/index.ts';
import { messageOf } from '../runtime/errors.ts';
import { count } from '../text/count.ts';
import { ok, warning, type Finding, type Verdict } from './finding.ts';

const UNTOLD = { unreachable: 'cannot be reached', not_yet_sent: 'not yet sent the notice' };

const KEEPS_TRYING = 'Herald keeps trying, and sends an email instead where it can.';
const ADVICE: Partial<Record<ReachReason, string>> = {
  queued: 'Check again when the notices have gone out.',
  dormant: 'Each is told on coming back. To tell them now, remove user_consent.defer_dormant_after.',
  unlisted: 'Each is told once the account source lists them.',
  notice_paused: 'Find the notice with `herald notice list`, and resume it.',
  notices_off: 'Set user_consent.server_notice_content.',
  room_retired: 'Each is sent the link again when next active.',
};

/** Whether everyone who is behind has been told, and whether other notices get through. */
export async function checkReach(read: (() => Promise<ReachReport>) | undefined): Promise<Finding[]> {
  if (!read) return [];
  let report: ReachReport;
  try {
    report = await read();
  } catch (error) {
    const fix = 'Mend the cause, and check again.';
    return [
      { check: 'reach', ...warning(`Who has been told could not be counted: ${messageOf(error)}`, fix) },
    ];
  }
  const verdicts = report.policies.flatMap(judgePolicy);
  return [
    ...verdicts.map((verdict) => ({ check: 'reach', ...verdict })),
    { check: 'deliveries', ...judgeDeliveries(report) },
  ];
}

function judgePolicy({
  policy_id,
  name,
  version,
  behind,
  reach,
  reasons,
}: ReachReport['policies'][number]): Verdict[] {
  const warnings = Object.entries(UNTOLD).flatMap(([group, words]) => {
    const commonest = reasons.find((each) => each.group === group);
    if (!commonest) return [];
    const list = `herald policy status ${policy_id} --list ${group.replaceAll('_', '-')}`;
    return warning(
      `${name} ${version}: ${count(reach[commonest.group])} of ${count(behind)} behind ${words}. ` +
        `The commonest reason, for ${count(commonest.count)}: ${commonest.reason}.`,
      `List them with \`${list}\`. ${ADVICE[commonest.reason_code] ?? KEEPS_TRYING}`,
    );
  });
  if (warnings.length > 0) return warnings;
  const told = REACH_GROUPS.filter((group) => reach[group] > 0).map(
    (group) => `${count(reach[group])} ${group}`,
  );
  return [
    ok(
      `${name} ${version}: ${behind > 0 ? `all who are behind were told (${told.join(', ')})` : 'nobody is behind'}`,
    ),
  ];
}

function judgeDeliveries({ setback }: ReachReport): Verdict {
  if (!setback) return ok(`none has failed in the last ${FAILURE_DAYS} days`);
  const { total, state, reason, notice_id: id } = setback;
  const list = `herald notice show ${id} --list ${state === 'waiting' ? 'queued' : state}`;
  const then =
    state === 'failed' ? `Mend the cause, then run \`herald notice retry ${id}\`.` : 'Herald keeps trying.';
  return warning(
    `${count(total)} did not get through in the last ${FAILURE_DAYS} days. The commonest reason, for ${count(setback.count)}: ${reason}`,
    `List those of the latest such notice with \`${list}\`. ${then}`,
  );
}
