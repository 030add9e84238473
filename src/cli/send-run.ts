import { HeraldError } from '../runtime/errors.ts';
import type { NoticePreview, NoticeReport } from '../core/notices/report-shape.ts';
import type { AdminClient } from './admin-client.ts';
import { confirm } from './confirm.ts';
import { describePreview, describeQueued } from './notice-lines.ts';
import { reportNotice } from './notice-wait.ts';
import { count } from '../text/count.ts';
import { report } from './output.ts';
import type { SendOptions } from './send-options.ts';
import { readRequest } from './send-request.ts';

export async function send(
  client: AdminClient,
  users: string[],
  options: SendOptions & { ask: boolean },
): Promise<void> {
  const request = await readRequest(users, options);
  if (options.dryRun || options.ask) {
    const preview = (await client.post('/notices', { ...request, dry_run: true })) as NoticePreview;
    const lines = describePreview(preview, request);
    if (options.dryRun) return report(options, preview, () => [...lines, 'This dry run sent nothing.']);
    // As text from users is in it, control characters must not reach the terminal.
    process.stderr.write(`${lines.map((line) => line.replace(/\p{Cc}/gu, ' ')).join('\n')}\n`);
    if (!(await confirm(`Send this to ${count(preview.recipients, 'user')}? [y/N] `))) {
      throw new HeraldError('Nothing was sent.');
    }
  }
  const notice = await client.post<NoticeReport>('/notices', request);
  await reportNotice(client, notice, options, (queued) => describeQueued(queued, request));
}
