import type { Config } from '../config/load.ts';
import { compileConsentContent } from '../core/consent/index.ts';
import {
  configuredProblem,
  readingProblems,
  readPossiblyPublished,
  renderingProblem,
  requireRenderable,
  requireSureReading,
  waitingExample,
  type ConfiguredOutcome,
  type Draft,
} from '../core/policies/index.ts';
import { check, failure, ok, warning, type Finding, type Verdict } from './finding.ts';
import type { Compare } from './storage.ts';

export async function checkPolicy(config: Config, compare: Compare | undefined): Promise<Finding[]> {
  if (!config.user_consent)
    return [{ check: 'templates', ...ok('no user_consent section, so none are needed') }];
  return [
    ...(await checkFiles(config, compare)),
    await check('consent notice', () => checkNotice(config)),
    await check('consent links', () => checkLinks(config)),
  ];
}

async function checkFiles(config: Config, compare: Compare | undefined): Promise<Finding[]> {
  let problems: [string, string][] = [];
  const templates = await check('templates', async () => {
    const draft = readPossiblyPublished(config);
    if (!draft) return ok('none');
    const outcome = await compare?.(draft);
    requireRenderable(draft, outcome);
    if (outcome) requireSureReading(draft, outcome);
    problems = readingProblems(draft, outcome);
    return judgeVersion(draft, outcome);
  });
  return [templates, ...problems.map((problem) => ({ check: 'policy files', ...warning(...problem) }))];
}

function judgeVersion(draft: Draft, outcome: ConfiguredOutcome | undefined): Verdict {
  const waiting = waitingExample(draft, outcome);
  if (waiting) return warning(...waiting);
  const problem = outcome && configuredProblem(draft, outcome);
  if (problem) return (outcome === 'differs' ? failure : warning)(...problem);
  const shown = renderingProblem(draft, outcome);
  if (shown) return warning(...shown);
  const languages = draft.documents.map(({ language }) => language).join(', ');
  return ok(
    `version ${draft.version} renders in ${languages}${outcome === 'published' ? '; not yet published' : ''}`,
  );
}

function checkNotice(config: Config): Verdict {
  if (!compileConsentContent(config).notice) {
    return warning(
      'Nobody is asked to agree, since there is no notice to send.',
      'Set user_consent.server_notice_content.',
    );
  }
  return JSON.stringify(config.user_consent?.server_notice_content ?? 'consent_uri').includes('consent_uri')
    ? ok('renders, with the personal link')
    : warning(
        'The notice has no link to agree by.',
        'Put %(consent_uri)s in user_consent.server_notice_content.body.',
      );
}

function checkLinks({ public_baseurl }: Config): Verdict {
  const { hostname, protocol } = new URL(public_baseurl);
  const fix = 'Put the public listener behind an HTTPS reverse proxy, and set public_baseurl to its address.';
  if (/^(localhost|127\.[\d.]+|\[::1\])$/.test(hostname)) {
    return warning(`Links start with ${public_baseurl}, which only this machine can open.`, fix);
  }
  return protocol === 'https:'
    ? ok(`start with ${public_baseurl}`)
    : warning('Personal links would travel unencrypted.', fix);
}
