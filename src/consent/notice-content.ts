import type { Account } from '../accounts/source.ts';
import type { Config } from '../config/load.ts';
import { HeraldError, messageOf } from '../errors.ts';
import { localpartOf } from '../matrix/user-id.ts';
import { compileContent } from '../notices/template.ts';
import type { JsonObject } from '../text/json.ts';
import type { Outstanding } from './ledger.ts';

const PLACEHOLDERS = ['consent_uri', 'user_id', 'display_name', 'policy_name', 'policy_version', 'version'];

export type ConsentContent = (account: Account, outstanding: Outstanding[], link: string) => JsonObject;

/** The consent notice's template, or undefined if, as in Synapse, the config has none and so sends none. */
export function compileConsentContent(config: Config): ConsentContent | undefined {
  const content = config.user_consent?.server_notice_content;
  if (!content) return undefined;
  let render: ReturnType<typeof compileContent>;
  try {
    render = compileContent(content, { placeholders: PLACEHOLDERS, nunjucks: true });
  } catch (cause) {
    throw new HeraldError(
      `${config.locate(['user_consent', 'server_notice_content'])}: ${messageOf(cause)}`,
      { cause },
    );
  }
  return (account, outstanding, link) => {
    const version = outstanding.map((required) => required.version).join(', ');
    return render({
      consent_uri: link,
      user_id: account.user_id,
      display_name: account.display_name ?? localpartOf(account.user_id),
      policy_name: outstanding.map(({ name }) => name).join(', '),
      policy_version: version,
      version,
    });
  };
}
