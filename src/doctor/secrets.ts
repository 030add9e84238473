import type { Finding } from './finding.ts';

const SECRET_KEY = /(token|secret|password)$/i;
const URL_PASSWORD = /(?<=:\/\/[^\s/:@]*:)[^\s/]+(?=@)|(?<=[?&]password=)[^\s&]+/g;
const LINK_SIGNATURE = /(?<=[?&]h=)[0-9a-f]{64}/g;
// A shorter one may be an ordinary word, and the gaps that hiding it left would give it away.
const MIN_LENGTH = 9;
const HIDDEN = '[hidden]';

/** A finding can quote another server's error, which can quote what it was sent. */
export function withoutSecrets(findings: Finding[], config: object): Finding[] {
  const secrets = secretsIn(config, '')
    .filter(({ length }) => length >= MIN_LENGTH)
    .sort((one, other) => other.length - one.length);
  const hide = (text: string): string =>
    secrets
      .reduce((rest, secret) => rest.replaceAll(secret, HIDDEN), text)
      .replace(URL_PASSWORD, HIDDEN)
      .replace(LINK_SIGNATURE, HIDDEN);
  return findings.map((each) => ({ ...each, message: hide(each.message), fix: each.fix && hide(each.fix) }));
}

function secretsIn(value: unknown, key: string): string[] {
  if (typeof value === 'string') return SECRET_KEY.test(key) ? [value] : (value.match(URL_PASSWORD) ?? []);
  if (typeof value !== 'object' || value === null) return [];
  return Object.entries(value).flatMap(([name, inner]) => secretsIn(inner, name));
}
