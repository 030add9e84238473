import formbody from '@fastify/formbody';
import multipart from '@fastify/multipart';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { IANAZone } from 'luxon';
import { HeraldError } from '../errors.ts';
import { parseFutureTime, type TimeOptions } from '../text/time.ts';

const MAX_PART_BYTES = 16 * 1024 * 1024;
const MAX_PARTS = 1000;

export class Upload {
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
    const limit = `${(bodyLimit / 1024).toLocaleString('en')} KiB`;
    throw new HeraldError(`The form holds more than ${limit}. Go back, and send less.`, { status: 413 });
  });
  await scope.register(multipart, {
    attachFieldsToBody: 'keyValues',
    limits: { fileSize: MAX_PART_BYTES, fieldSize: MAX_PART_BYTES, parts: MAX_PARTS },
    async onFile(part) {
      Object.assign(part, { value: new Upload(part.filename, await part.toBuffer()) });
    },
  });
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
