import formbody from '@fastify/formbody';
import multipart from '@fastify/multipart';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { IANAZone } from 'luxon';
import { codeOf, HeraldError } from '../../runtime/errors.ts';
import { isBodyTooLarge } from '../../http/listener.ts';
import { formatSize } from '../../text/read-file.ts';
import { parseFutureTime, type TimeOptions } from '../../text/time.ts';

const MAX_PARTS = 1000;

class Upload {
  constructor(
    readonly name: string,
    readonly bytes: Buffer,
  ) {}
}

/** Reads both kinds of form, and nothing else. Either is held to its route's `bodyLimit`. */
export async function acceptForms(scope: FastifyInstance): Promise<void> {
  scope.removeAllContentTypeParsers();
  await scope.register(formbody);
  // The multipart reader streams, and so escapes Fastify's own check.
  scope.addHook('preParsing', async ({ headers, routeOptions: { bodyLimit } }, _reply, payload) => {
    if (headers['transfer-encoding'] && headers['content-type']?.toLowerCase().startsWith('multipart/'))
      throw new HeraldError('An upload must state its Content-Length.', { status: 411 });
    if (Number(headers['content-length']) <= bodyLimit || !headers['content-length']) return payload;
    throw tooLarge(formatSize(bodyLimit));
  });
  await scope.register(multipart, {
    attachFieldsToBody: 'keyValues',
    // The route's limit bounds each part too. Past a limit of its own, a field would be cut short in silence.
    limits: { fileSize: Infinity, fieldSize: Infinity, parts: MAX_PARTS },
    async onFile(part) {
      Object.assign(part, { value: new Upload(part.filename, await part.toBuffer()) });
    },
  });
}

/** Names the limit that a form has hit, which the form readers' own errors do not. Returns any other error as it is. */
export function nameFormLimit(error: unknown, { routeOptions }: FastifyRequest): unknown {
  if (isBodyTooLarge(error)) return tooLarge(formatSize(routeOptions.bodyLimit));
  return codeOf(error) === 'FST_PARTS_LIMIT'
    ? tooLarge(`${MAX_PARTS.toLocaleString('en')} fields and files`)
    : error;
}

function tooLarge(limit: string): HeraldError {
  return new HeraldError(`The form holds more than ${limit}. Go back, and send less.`, { status: 413 });
}

/** What a form posted. */
export class Form {
  readonly #fields: Record<string, unknown>;

  constructor({ body }: FastifyRequest) {
    this.#fields = (body ?? {}) as Record<string, unknown>;
  }

  /** Every value of a repeated field. Browsers post each line end as CRLF, whatever was typed. */
  list(name: string): string[] {
    return this.#values(name)
      .filter((value) => typeof value === 'string')
      .map((value) => {
        if (value.includes('\0')) throw new HeraldError(`The field ${name} holds a NUL. Remove it.`);
        return value.replaceAll('\r\n', '\n');
      });
  }

  text(name: string): string {
    return this.list(name)[0] ?? '';
  }

  flag(name: string): boolean {
    return this.text(name) !== '';
  }

  /** A file field that was left empty posts a file with no name. */
  files(name: string): Upload[] {
    return this.#values(name).filter((value): value is Upload => value instanceof Upload && !!value.name);
  }

  /** A future time, in the zone that the field `zone` names. Undefined if left empty. */
  time(name: string, options: Omit<TimeOptions, 'zone'>): Date | undefined {
    const [typed, zone] = [this.text(name).trim(), this.text('zone').trim() || 'UTC'];
    if (!typed) return undefined;
    if (!IANAZone.isValidZone(zone))
      throw new HeraldError(`"${zone}" is not a time zone. Write it like Europe/Paris or UTC.`);
    return parseFutureTime(typed, { ...options, zone });
  }

  #values(name: string): unknown[] {
    return Object.hasOwn(this.#fields, name) ? [this.#fields[name]].flat() : [];
  }
}
