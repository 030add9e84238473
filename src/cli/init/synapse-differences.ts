// The places where Herald would read Synapse's files differently from Synapse.
import type { Config } from '../../config/load.ts';
import { readSuccessPages } from '../../core/policies/configured/read.ts';
import { isJsonObject, type Json, type JsonObject } from '../../text/json.ts';

/** Synapse sends braces in a notice or an error as they are, where Herald would read them as nunjucks. */
export function withLiteralBraces(settings: JsonObject): JsonObject {
  return Object.fromEntries(Object.entries(settings).map(([key, value]) => [key, escapeBraces(value)]));
}

function escapeBraces(content: Json): Json {
  if (Array.isArray(content)) return content.map(escapeBraces);
  if (isJsonObject(content)) return withLiteralBraces(content);
  if (typeof content !== 'string' || !/\{[{%#]/.test(content)) return content;
  return content.replace(/[{}]/g, "{{ '$&' }}");
}

/** Synapse gives `success.html` no variables, and Herald gives it the same as the policy. */
export function successPageWarnings(config: Config): string[] {
  const version = config.user_consent?.version ?? '';
  const variables = { user: 'user', userhmac: '00', version, has_consented: true, public_version: false };
  return [...readSuccessPages(config)].flatMap(([language, template]) => {
    try {
      if (template({}) === template(variables)) return [];
    } catch {
      // A page that fails with no variables uses them too.
    }
    return (
      `The ${language} success.html uses variables such as user or has_consented. Synapse leaves them empty on ` +
      'that page and Herald fills them in, so check that it still says what you mean.'
    );
  });
}
