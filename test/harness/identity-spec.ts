import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { parse } from 'yaml';
import type { Answer } from './request.ts';

interface Api {
  paths: Record<string, Record<string, { responses: Record<string, { content?: object }> }>>;
}

/** Throws if the answer does not fit. Says whether the specification has a schema for it. */
export type SpecCheck = (method: string, path: string, answer: Answer<unknown>) => Promise<boolean>;

const read = (path: string): object => parse(readFileSync(path, 'utf8')) as object;

/** Checks answers against the OpenAPI files in a checkout of matrix-org/matrix-spec. */
export function identitySpec(checkout: string): SpecCheck {
  const folder = join(checkout, 'data/api/identity');
  const ajv = new Ajv2020({
    strict: false,
    validateFormats: false,
    loadSchema: async (url) => read(fileURLToPath(url)),
  });
  const routes = readdirSync(folder)
    .filter((name) => name.endsWith('.yaml'))
    .flatMap((name) =>
      Object.entries((read(join(folder, name)) as Api).paths).map(([template, operations]) => ({
        file: pathToFileURL(join(folder, name)).href,
        template,
        operations,
        pattern: new RegExp(`^(/_matrix/identity(/v2)?)?${template.replace(/\{\w+\}/, '[^/]+:[^/]+')}$`),
      })),
    );

  return async (method, path, { status, body }) => {
    const route = routes.find(({ pattern }) => pattern.test(path.replace(/\?.*/, '')));
    const verb = method.toLowerCase();
    const described = route?.operations[verb]?.responses[status]?.content && route;
    if (!described && status < 400) return false;
    const pointer = [
      'paths',
      route?.template,
      verb,
      'responses',
      status,
      'content',
      'application/json',
      'schema',
    ]
      .map((step) => encodeURIComponent(String(step).replaceAll('/', '~1')))
      .join('/');
    const $ref = described
      ? `${described.file}#/${pointer}`
      : pathToFileURL(join(folder, '../client-server/definitions/errors/error.yaml')).href;
    const validate = await ajv.compileAsync({ $ref });
    if (!validate(body))
      throw new Error(`${method} ${path} answered ${status}: ${ajv.errorsText(validate.errors)}`);
    return true;
  };
}
