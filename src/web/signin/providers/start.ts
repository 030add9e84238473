import { z } from 'zod';
import type { LoginType, ProviderApi, SignInProvider } from '../../../../config/providers/types.d.ts';
import { runForeignSql } from '../../../db/foreign-sql.ts';
import { HeraldError } from '../../../runtime/errors.ts';
import { asLocalUserId } from '../../../matrix/user-id.ts';
import { isActive } from '../admission.ts';
import { PASSWORD, Providers, type Provider, type ProviderParts } from './chain.ts';
import { within } from './deadline.ts';
import { failedTo, type ProviderModule } from './load.ts';
import { PasswordProvider } from './password.ts';
import { applySchemaFile } from '../../../db/provider-schemas.ts';

export const NOTICE_LINK = 'notice_link';
export const API_TOKEN = 'api_token';

// The built-in types have no labels here, since theirs are in the locale files.
const USER = { name: 'user', label: '', autocomplete: 'username' };
const SECRET = { label: '', secret: true, autocomplete: 'current-password' };
const PASSWORD_TYPE: LoginType = {
  type: PASSWORD,
  label: '',
  fields: [USER, { ...SECRET, name: 'password' }],
};
// These two have no hooks, since a token is no user and asking for a link names nobody yet.
const OWN_TYPES: LoginType[] = [
  { type: NOTICE_LINK, label: '', fields: [USER] },
  {
    type: API_TOKEN,
    label: '',
    fields: [{ ...SECRET, name: 'token', autocomplete: 'off' }],
    sites: ['console'],
  },
];

const notAmong =
  (...taken: string[]) =>
  (name: string): boolean =>
    !taken.includes(name);
const text = z.union([z.string().min(1), z.record(z.string(), z.string().min(1))]);
const field = z.strictObject({
  name: z
    .string()
    .regex(/^\w+$/)
    .refine(notAmong('csrf', 'type', 'next', 'lang'), 'the form uses this name itself'),
  label: text,
  secret: z.boolean().optional(),
  autocomplete: z.string().optional(),
});
const loginTypes = z.array(
  z.strictObject({
    type: z
      .string()
      .min(1)
      .refine(notAmong(PASSWORD, NOTICE_LINK, API_TOKEN), 'this type is built in'),
    label: text,
    fields: z.array(field).min(1),
    sites: z.array(z.enum(['console', 'account'])).optional(),
  }),
);
const schemaFiles = z
  .array(z.object({ name: z.string().min(1), sql: z.string() }))
  .refine((files) => new Set(files.map(({ name }) => name)).size === files.length, 'two files have one name');

/** Makes each provider, applies its schema files and reads its login types. */
export async function startProviders(modules: ProviderModule[], parts: ProviderParts): Promise<Providers> {
  const providers: Provider[] = [];
  const fieldsByType = new Map<string, string>();
  for (const module of modules) {
    const provider = await start(module, parts);
    for (const { type, fields } of provider.loginTypes) {
      const names = fields
        .map(({ name }) => name)
        .sort()
        .join(', ');
      const earlier = fieldsByType.get(type) ?? names;
      if (earlier !== names) {
        throw new HeraldError(
          `${module.where} gives ${type} the fields ${names}, and an earlier one gives it ${earlier}. Rename one type.`,
        );
      }
      fieldsByType.set(type, names);
    }
    providers.push(provider);
  }
  return new Providers(providers, parts);
}

async function start(
  { name, where, Class, config }: ProviderModule,
  parts: ProviderParts,
): Promise<Provider> {
  if (!Class) return builtIn(name, parts);
  const timeout = parts.config.signin.provider_timeout;
  // In a list, so that it is not taken for a promise.
  const [hooks] = await within(timeout, (): [SignInProvider] => [
    new Class(config, apiFor(name, parts)),
  ]).catch(failedTo(where, 'cannot be started'));
  const read = <Value>(hook: 'getSchemaFiles' | 'getLoginTypes', shape: z.ZodType<Value>): Promise<Value> =>
    within(timeout, async () => {
      const { data, error } = shape.safeParse((await hooks[hook]?.()) ?? []);
      if (error) throw new Error(z.prettifyError(error));
      return data;
    }).catch(failedTo(where, `fails in ${hook}`));

  for (const file of await read('getSchemaFiles', schemaFiles))
    await applySchemaFile(parts.db, parts.log, name, file).catch(
      failedTo(where, `cannot apply ${file.name}`),
    );
  const declared = await read('getLoginTypes', loginTypes);
  if (declared.length > 0 && !hooks.checkAuth)
    throw new HeraldError(`${where} declares login types and has no checkAuth. Add that hook.`);
  const checksPasswords = hooks.checkPassword != null || hooks.checkThirdPartyAuth != null;
  if (!checksPasswords && declared.length === 0 && !hooks.onSignedOut) {
    throw new HeraldError(
      `${where} does nothing. Give it checkPassword, checkThirdPartyAuth, getLoginTypes or onSignedOut.`,
    );
  }
  return { name, hooks, loginTypes: checksPasswords ? [PASSWORD_TYPE, ...declared] : declared };
}

function builtIn(name: string, parts: ProviderParts): Provider {
  if (name !== 'password')
    return { name, hooks: {}, loginTypes: OWN_TYPES.filter(({ type }) => type === name) };
  const hooks = new PasswordProvider(parts);
  return { name, hooks, loginTypes: [PASSWORD_TYPE], isUsable: () => hooks.isUsable() };
}

function apiFor(provider: string, { config, db, mirror, log }: ProviderParts): ProviderApi {
  const qualifyUserId = (name: string): string | undefined => asLocalUserId(name, config.server_name);
  return {
    serverName: config.server_name,
    qualifyUserId,
    async accountExists(name): Promise<boolean> {
      const userId = qualifyUserId(name);
      return userId !== undefined && isActive(mirror, userId);
    },
    query: (statement, values) =>
      db.transaction((sql) => runForeignSql(sql, () => sql.query(statement, values))),
    log: log.child({ provider }),
  };
}
