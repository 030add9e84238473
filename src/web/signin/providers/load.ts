import { isUtf8 } from 'node:buffer';
import { existsSync, readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { resolve as resolvePackage } from 'import-meta-resolve';
import type { SignInProviderClass } from '../../../../config/providers/types.d.ts';
import type { Config } from '../../../config/load.ts';
import { BUILT_IN_PROVIDERS } from '../../../config/schema/signin.ts';
import { HeraldError, messageOf } from '../../../runtime/errors.ts';
import { nearest } from '../../../text/nearest.ts';
import { within } from './deadline.ts';

// Importing a large library on a busy machine takes longer than any check should.
const MIN_IMPORT_MS = 30_000;

export interface ProviderModule {
  name: string;
  /** Starts a message about it, with its place in the config file. */
  where: string;
  /** Undefined for a built-in provider. */
  Class?: SignInProviderClass;
  config?: unknown;
}

/** Imports each provider and has it parse its config. Touches no database, and throws at the first that fails. */
export async function loadProviders(config: Config): Promise<ProviderModule[]> {
  const modules: ProviderModule[] = [];
  for (const [index, entry] of config.signin.providers.entries()) {
    const where = `${config.locate(['signin', 'providers', index, 'module'])}: the provider ${entry.module}`;
    const builtIn = BUILT_IN_PROVIDERS.includes(entry.module);
    if (builtIn && Object.keys(entry.config).length > 0)
      throw new HeraldError(`${where} takes no config. Remove that section.`);
    const module = builtIn ? { name: entry.module, where } : await load(config, entry, where);
    if (!builtIn && BUILT_IN_PROVIDERS.includes(module.name))
      throw new HeraldError(`${where} has the id of a built-in provider. Give it another.`);
    if (builtIn && modules.some(({ name }) => name === module.name))
      throw new HeraldError(`${where} is listed twice. Remove one.`);
    modules.push(module);
  }
  return modules;
}

/** For `.catch`: says what the provider failed at. */
export function failedTo(where: string, what: string): (cause: unknown) => never {
  return (cause) => {
    const message = messageOf(cause).replace(/\.$/, '');
    throw new HeraldError(`${where} ${what}: ${message}. Correct it, or remove it from the list.`, { cause });
  };
}

async function load(
  { path, signin }: Config,
  { module, config }: Config['signin']['providers'][number],
  where: string,
): Promise<ProviderModule> {
  const url = locate(module, path, where);
  const imported = (): Promise<{ default?: { default?: unknown } }> => import(url);
  const timeout = Math.max(signin.provider_timeout, MIN_IMPORT_MS);
  const exported = await within(timeout, imported).catch(failedTo(where, 'cannot be loaded'));
  // CommonJS that was compiled from an ES module has its class one level down.
  const found = [exported.default, exported.default?.default].find((each) => typeof each === 'function');
  if (!found)
    throw new HeraldError(`${where} exports no class. Make one its default export, or module.exports.`);
  const Class = found as SignInProviderClass;
  const parsed = await within(signin.provider_timeout, () =>
    Class.parseConfig ? Class.parseConfig(config) : config,
  ).catch(failedTo(where, 'refuses its config'));
  return { name: Class.id ?? module, where, Class, config: parsed };
}

function locate(module: string, configPath: string, where: string): string {
  const file = resolve(dirname(configPath), module);
  if (/\.[cm]?js$/.test(file) && existsSync(file)) {
    // Node.js would garble its text without a word.
    if (!isUtf8(readFileSync(file)))
      throw new HeraldError(`${where} is not in UTF-8. Save ${file} as UTF-8.`);
    return pathToFileURL(file).href;
  }
  // Installed beside the config file, or else beside Herald.
  for (const parent of /^[./]|:/.test(module) ? [] : [pathToFileURL(configPath).href, import.meta.url]) {
    try {
      return resolvePackage(module, parent);
    } catch {
      continue;
    }
  }
  const meant = nearest(module, BUILT_IN_PROVIDERS);
  throw new HeraldError(
    `${where} is not built in, there is no such package, and ${file} is no .js, .mjs or .cjs file. ` +
      (meant ? `Did you mean ${meant}?` : 'Correct the path, or install the package beside the config file.'),
  );
}
