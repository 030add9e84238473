import { hash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import type { FastifyInstance } from 'fastify';
import { packageFile } from '../../runtime/package.ts';

const FOLDER = packageFile('config/templates');

const read = (name: string): string => readFileSync(`${FOLDER}/${name}`, 'utf8');
const inConsole = (ending: string): string[] =>
  readdirSync(`${FOLDER}/console`, { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith(ending))
    // The frame's own files come first, so that a page's rules win over them.
    .sort((one, other) => Number(/[/\\]/.test(one)) - Number(/[/\\]/.test(other)) || one.localeCompare(other))
    .map((name) => `console/${name}`);

/** The console's one stylesheet and one script, each joined from the files beside the templates. */
const FILES = {
  'console.css': { type: 'text/css', body: ['style.css', ...inConsole('.css')].map(read).join('\n') },
  'console.js': { type: 'text/javascript', body: inConsole('.js').map(read).join('\n') },
};

/** Goes in their addresses, so that a browser may keep them for good. */
export const ASSETS_VERSION = hash('sha256', JSON.stringify(FILES), 'hex').slice(0, 12);

export function serveAssets(scope: FastifyInstance): void {
  for (const [name, { type, body }] of Object.entries(FILES)) {
    scope.get<{ Querystring: { v?: string } }>(
      `/${name}`,
      { config: { anonymous: true } },
      ({ query }, reply) => {
        // During an upgrade, another replica may have sent the page.
        reply.header(
          'cache-control',
          query.v === ASSETS_VERSION ? 'max-age=31536000, immutable' : 'no-store',
        );
        return reply.type(`${type}; charset=utf-8`).header('x-content-type-options', 'nosniff').send(body);
      },
    );
  }
}
