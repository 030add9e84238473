import { count } from '../text/count.ts';
import type { Config } from '../config/load.ts';
import type { UnpublishedVersion, VersionReport } from '../api/versions.ts';
import { messageOf } from '../runtime/errors.ts';
import type { Log } from '../runtime/log.ts';
import { publishedExample } from '../core/policies/index.ts';
import { quoted } from '../text/csv/read.ts';
import { failure, ok, warning, type Finding, type Verdict } from './finding.ts';
import { checkSignUpLinks } from './sign-up-links.ts';

/** Compares what the ledger and the account source hold with what Herald has published. */
export async function checkVersions(
  config: Config,
  readVersions: (() => Promise<VersionReport>) | undefined,
  log: Log,
): Promise<Finding[]> {
  let report: VersionReport | undefined;
  try {
    report = await readVersions?.();
  } catch (error) {
    return [{ check: 'ledger versions', ...failure(messageOf(error)) }];
  }
  const links = await checkSignUpLinks(config, report?.publications, log);
  if (!report) return links;
  const examples = report.examples.slice(0, 1).map((example) => warning(...publishedExample(example)));
  return [
    ...examples.map((verdict) => ({ check: 'published text', ...verdict })),
    { check: 'ledger versions', ...judgeLedger(report) },
    ...links,
  ];
}

function judgeLedger({ unpublished, unlisted }: VersionReport): Verdict {
  if (unpublished.length === 0) return ok('every agreement is to a version that Herald published');
  const message = [
    'The ledger holds agreements to versions that Herald has not published:',
    ...unpublished.map(describe),
    ...(unlisted > 0 ? [`and ${count(unlisted, 'rarer version')}`] : []),
  ].join('\n');
  // An older version is ordinary history, and so is any other once its holders have accepted Herald's own.
  const doubtful = unpublished.filter(({ verdict, unsettled }) => verdict !== 'older' && unsettled > 0);
  if (doubtful.length === 0) return ok(message);
  const fixes = new Set(doubtful.map(({ verdict }) => FIXES[verdict]));
  return warning(message, [...fixes].join('\n'));
}

const FIXES = {
  counts:
    'If a version that counts is real, publish it in Herald. If not, end each agreement with `herald consent withdraw`.',
  numbered_otherwise:
    'A version that is numbered otherwise needs nothing: this clears as its holders accept the required one.',
  nothing_required: "Publish that policy, or correct policy_id in the account source's query.",
  older: '',
};

function describe(unpublished: UnpublishedVersion): string {
  const { policy_id, version, accounts, unsettled, required, verdict } = unpublished;
  const meaning = {
    counts: `counts for ${required}`,
    older: `does not count, as it is older than ${required}`,
    numbered_otherwise: `does not count, as it is not numbered like ${required}`,
    nothing_required: 'does not count, as no such policy is in force',
  }[verdict];
  const behind = required !== null && verdict !== 'counts' && unsettled > 0;
  const rest = behind ? `; ${count(unsettled)} yet to accept ${required}` : '';
  return `${quoted(version)} of ${quoted(policy_id)}, ${count(accounts, 'account')}: ${meaning}${rest}`;
}
