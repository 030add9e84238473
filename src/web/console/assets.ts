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
export class Assets {
  readonly #files = {
    'console.css': { type: 'text/css', body: ['style.css', ...inConsole('.css')].map(read).join('\n') },
    'console.js': { type: 'text/javascript', body: inConsole('.js').map(read).join('\n') },
  };
  /** Goes in their addresses, so that a browser may keep them for good. */
  readonly version = hash('sha256', JSON.stringify(this.#files), 'hex').slice(0, 12);

  serve(scope: FastifyInstance): void {
    for (const [name, { type, body }] of Object.entries(this.#files)) {
      scope.get<{ Querystring: { v?: string } }>(
        `/${name}`,
        { config: { anonymous: true } },
        (request, reply) =>
          reply
            .headers({
              'content-type': `${type}; charset=utf-8`,
              'x-content-type-options': 'nosniff',
              // During an upgrade, another replica may have sent the page.
              'cache-control': request.query.v === this.version ? 'max-age=31536000, immutable' : 'no-store',
            })
            .send(body),
      );
    }
  }
}
