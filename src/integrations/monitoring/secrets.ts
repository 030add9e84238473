// An error can quote another server's reply, which can quote what it was sent.

const SECRET_KEY = /(token|secret|password)$/i;
const URL_PASSWORD = /(?<=:\/\/[^\s/:@]*:)[^\s/]+(?=@)|(?<=[?&]password=)[^\s&]+/g;
const LINK_SIGNATURE = /(?<=[?&]h=)[0-9a-f]{64}/g;
// A word with a user id or an email address, plain or encoded for a URL, or a link with a query.
const PERSONAL = /@|%40|[?#]\w+=/;
// A shorter secret may be an ordinary word, and the gaps that hiding it left would give it away.
const MIN_LENGTH = 9;
const HIDDEN = '[hidden]';

/** Hides the config's secrets, passwords in URLs and the signatures of personal links. */
export function hideSecrets(text: string, config: object): string {
  return secretsIn(config)
    .filter(({ length }) => length >= MIN_LENGTH)
    .sort((one, other) => other.length - one.length)
    .reduce((rest, secret) => rest.replaceAll(secret, HIDDEN), text)
    .replace(URL_PASSWORD, HIDDEN)
    .replace(LINK_SIGNATURE, HIDDEN);
}

/** Hides whatever could name a person, for readers who have no token. */
export function hidePeople(text: string, serverName: string): string {
  // Old local ids can hold spaces, so those are found by their ending.
  const localId = new RegExp(`@[^:]{0,255}:${serverName.replace(/\W/g, '\\$&')}`, 'g');
  return text.replace(localId, HIDDEN).replace(/\S+/g, (word) => (PERSONAL.test(word) ? HIDDEN : word));
}

function secretsIn(value: unknown, key = ''): string[] {
  if (typeof value === 'string') return SECRET_KEY.test(key) ? [value] : (value.match(URL_PASSWORD) ?? []);
  if (typeof value !== 'object' || value === null) return [];
  return Object.entries(value).flatMap(([name, inner]) => secretsIn(inner, name));
}
