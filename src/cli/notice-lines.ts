import type { NoticePreview, NoticeReport } from '../core/notices/report-shape.ts';
import type { NoticeRequest } from '../core/notices/request-shape.ts';
import { roughly } from '../text/roughly.ts';
import { describeTime } from '../text/time.ts';
import { count } from '../text/count.ts';
import { table } from './output.ts';

export function describePreview(preview: NoticePreview, request: NoticeRequest): string[] {
  const { recipients, new_rooms, estimated_seconds, content, translations } = preview;
  const message = (title: string, shown: NoticePreview['content']): string[] => {
    const text = request.content === undefined ? String(shown.body) : JSON.stringify(shown, null, 2);
    return [title, ...text.split('\n').map((line) => `  ${line}`), ''];
  };
  const rooms = new_rooms > 0 ? `, ${count(new_rooms)} with no notice room yet` : '';
  return [
    ...message('The message:', content),
    ...Object.entries(translations).flatMap(([language, each]) => message(`In ${language}:`, each)),
    ...table([
      ['Recipients:', count(recipients, 'user') + rooms],
      ['Takes:', `about ${roughly(estimated_seconds)}`],
      ...timing(request),
    ]),
  ];
}

export function describeQueued(notice: NoticeReport, request: NoticeRequest): string[] {
  const { id, recipients, queueing } = notice;
  // A scheduled broadcast has no recipients until it starts.
  const whom = queueing || recipients === 0 ? notice.audience : count(recipients, 'user');
  return [
    `Notice ${id} is ${notice.state === 'scheduled' ? 'scheduled' : 'queued'} for ${whom}.`,
    ...table(timing(request)),
  ];
}

export function describeNotice(notice: NoticeReport): string[] {
  const { id, kind, state, parent_id, created_by, counts, recipients } = notice;
  return [
    `Notice ${id} (${kind}${parent_id === null ? '' : ` of notice ${parent_id}`}) is ${state}.`,
    ...table([
      ['Message:', notice.summary],
      ['Audience:', notice.audience],
      ['Made:', `${when(notice.created_at)}${created_by ? ` by ${created_by}` : ''}`],
      ...timing({ ...notice, at: notice.starts_at > notice.created_at ? notice.starts_at : undefined }),
      ['Recipients:', count(recipients) + (notice.queueing ? ' so far' : '')],
      ['Queued:', counts.queued],
      ...(counts.held > 0 ? [['Held:', counts.held]] : []),
      ['Sent:', `${count(counts.sent)} (${count(counts.joined)} joined, ${count(counts.read)} read)`],
      ['Skipped:', counts.skipped],
      ['Failed:', counts.failed],
    ]),
    ...describeReasons(notice),
  ];
}

export function describeOutcome(notice: NoticeReport): string[] {
  const { sent, skipped, failed, held } = notice.counts;
  const rest = held > 0 ? `, ${count(held)} held` : '';
  return [
    `Notice ${notice.id} is ${notice.state}: ${count(sent)} sent, ${count(skipped)} skipped, ${count(failed)} failed${rest}.`,
    ...describeReasons(notice),
  ];
}

function describeReasons({ id, reasons, counts, unreachable }: NoticeReport): string[] {
  const lines = reasons.map(({ state, reason, count: users }) => `  ${count(users)} ${state}: ${reason}`);
  if (counts.failed > 0)
    lines.push(
      `See who with \`herald notice show ${id} --list failed\`, and try again with \`herald notice retry ${id}\`.`,
    );
  if (unreachable > 0)
    lines.push(
      `It cannot reach ${count(unreachable, 'user')} at present, and Herald keeps trying. See who with \`herald notice show ${id} --list held\`.`,
    );
  return lines;
}

function timing({ at, until, pin }: { at?: string; until?: string | null; pin?: boolean }): string[][] {
  return [
    ...(at ? [['Starts:', when(at)]] : []),
    ...(until ? [['Until:', when(until)]] : []),
    ...(pin ? [['Pinned:', until ? 'until then' : 'until cancelled']] : []),
  ];
}

function when(iso: string): string {
  return describeTime(new Date(iso));
}
