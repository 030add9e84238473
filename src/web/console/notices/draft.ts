import { hash, randomBytes } from 'node:crypto';
import { DAY_MS } from '../../../runtime/clock.ts';
import { HeraldError } from '../../../runtime/errors.ts';
import { noticeRequest, readUsersFile, type NoticeRequest } from '../../../core/notices/index.ts';
import type { UserLine } from '../../../text/csv/header.ts';
import type { Form } from '../form.ts';
import { validate } from './refusals.ts';
import { messageRequestOf, readMessageForm, type MessageForm } from './message-form.ts';

const FIELDS = [
  ...(['audience', 'users', 'pattern', 'file_name', 'file_lines', 'file_passed_over'] as const),
  ...(['file_warning', 'days', 'behind', 'at', 'until', 'zone', 'pin', 'test_to', 'tests'] as const),
];

/** An announcement being written. It lives in the form, so any replica can take the next step. */
export interface Draft {
  /** One nonce makes one notice, whatever else changes. */
  nonce: string;
  written: MessageForm;
  fields: Partial<Record<(typeof FIELDS)[number], string>>;
}

export function newNonce(): string {
  return randomBytes(16).toString('hex');
}

/** The nonce of a copy of a sent draft. It is derived, so that asking twice makes one copy. */
export function nonceAfter(nonce: string): string {
  return hash('sha256', nonce, 'hex').slice(0, 32);
}

export function isNonce(value: unknown): value is string {
  return typeof value === 'string' && /^[0-9a-f]{32}$/.test(value);
}

export function requestKeyOf(nonce: string, ...more: unknown[]): string {
  return hash('sha256', JSON.stringify(['console', nonce, ...more]), 'hex');
}

export function readDraft(form: Form): Draft {
  const nonce = form.text('draft');
  if (!isNonce(nonce)) throw new HeraldError('The form is damaged. Start the announcement again.');
  const fields = Object.fromEntries(FIELDS.map((name) => [name, form.text(name)]));
  return { nonce, written: readMessageForm(form), fields };
}

/** A browser never fills a file field in again, so what the file said goes into the draft. */
export async function keepUpload({ fields }: Draft, form: Form): Promise<void> {
  const [file] = form.files('file');
  if (!file) return;
  // If the new file is refused, the one that it was to replace must not be used by mistake.
  Object.assign(fields, { file_name: '', file_lines: '', file_passed_over: '', file_warning: '' });
  const { users, passedOver, warnings } = await readUsersFile(file);
  fields.file_name = file.name;
  fields.file_warning = warnings.join(' ');
  fields.file_lines = asField(users);
  fields.file_passed_over = asField(passedOver);
}

function asField(users: UserLine[]): string {
  return users.map(({ line, user }) => `${line} ${user.replace(/\s/g, ' ')}`).join('\n');
}

function fromField(field: string | undefined): UserLine[] {
  const rows = field ? field.split('\n') : [];
  return rows.map((row) => ({ line: parseInt(row), user: row.slice(row.indexOf(' ') + 1) }));
}

export function noticeRequestOf({ written, fields }: Draft, form: Form, now: Date): NoticeRequest {
  const days = fields.days?.trim();
  return validate(noticeRequest, {
    ...messageRequestOf(written),
    ...audienceOf(fields),
    active_within_ms: days ? Number(days) * DAY_MS : undefined,
    behind: fields.behind || undefined,
    at: form.time('at', { name: 'Send at', now })?.toISOString(),
    until: form.time('until', { name: 'Until', now, endOfDay: true })?.toISOString(),
    pin: Boolean(fields.pin),
  });
}

function audienceOf(fields: Draft['fields']): NoticeRequest {
  const { audience, users = '', pattern = '', file_name, file_lines } = fields;
  if (audience === 'all') return { all: true };
  if (audience === 'pattern') return { match: pattern.trim() };
  if (audience === 'named') {
    // A historical id may hold a space or a comma, so a full id is taken whole.
    const names = users.match(/@(?:(?![\s,;]@)[^:\n]){0,254}:[^\s,;]+|[^\s,;]+/g);
    if (!names) throw new HeraldError('Nobody is named. Type at least one user name.');
    return { users: names };
  }
  if (audience !== 'file') throw new HeraldError('Choose who gets the announcement.');
  if (!file_lines) throw new HeraldError('No file was chosen. Choose the one that lists the people.');
  const users_passed_over = fromField(fields.file_passed_over);
  return { users_file: file_name, users: fromField(file_lines), users_passed_over };
}
