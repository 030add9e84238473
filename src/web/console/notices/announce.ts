import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { HeraldError } from '../../../runtime/errors.ts';
import {
  announce,
  findByKey,
  parseMessage,
  recentDuplicate,
  previewAnnouncement,
  readNotices,
  reportOn,
  type Message,
  type NoticeRequest,
} from '../../../core/notices/index.ts';
import { roughly } from '../../../text/roughly.ts';
import { describeTime } from '../../../text/time.ts';
import { audited } from '../access.ts';
import { Form } from '../form.ts';
import type { Views } from '../views.ts';
import {
  isNonce,
  keepUpload,
  newNonce,
  nonceAfter,
  noticeRequestOf,
  readDraft,
  requestKeyOf,
  type Draft,
} from './draft.ts';
import type { NoticeParts } from './parts.ts';
import { orShowError } from './refusals.ts';
import { previewOf } from './preview.ts';
import { messageRequestOf } from './message-form.ts';

const POSTING = { config: { role: 'admin' }, bodyLimit: 16 * 1024 * 1024 } as const;

type Step = (reply: FastifyReply, draft: Draft, form: Form) => Promise<FastifyReply>;

export function announcePages(scope: FastifyInstance, parts: NoticeParts, views: Views): void {
  const { db, clock } = parts;
  const sentAs = ({ nonce }: Draft): Promise<number | undefined> => findByKey(db, requestKeyOf(nonce));
  const messageOf = ({ written }: Draft): Message => parseMessage(messageRequestOf(written));
  const policies = (): Promise<{ policy_id: string; name: string }[]> =>
    db.query('SELECT policy_id, name FROM requirements ORDER BY name');

  async function compose(reply: FastifyReply, draft: Draft, values: object = {}): Promise<FastifyReply> {
    return views.send(reply, 'notices/compose', {
      ...draft,
      sent_as: await sentAs(draft),
      policies: await policies(),
      in_file: draft.fields.file_lines?.split('\n').length,
      ...values,
    });
  }

  async function queue(request: FastifyRequest, notice: NoticeRequest, requestKey: string): Promise<number> {
    const report = await audited(parts, request, { action: 'POST /notices', details: notice }, async () =>
      reportOn(db, await announce(parts, notice, { actor: request.caller.name, requestKey })),
    );
    return report.id;
  }

  const sendTest: Step = async (reply, draft) => {
    const { nonce, fields, written } = draft;
    const to = reply.request.session.userId ?? fields.test_to?.trim();
    if (!to) throw new HeraldError('Say who gets the test, under "Send a test to".');
    const notice = { ...messageRequestOf(written), users: [to] };
    // A reload posts the same count of tests, and the page that this returns posts the next.
    const tests = Number(fields.tests) || 0;
    const id = await queue(reply.request, notice, requestKeyOf(nonce, tests, notice));
    fields.tests = String(tests + 1);
    return compose(reply, draft, { tested: { id, to }, preview: previewOf(parts, messageOf(draft)) });
  };

  const review: Step = async (reply, draft, form) => {
    if (await sentAs(draft)) return compose(reply.code(409), draft);
    const notice = noticeRequestOf(draft, form, clock());
    const { recipients, new_rooms, estimated_seconds } = await previewAnnouncement(parts, notice);
    const message = messageOf(draft);
    const when = (time?: string): string | undefined =>
      time && describeTime(new Date(time), draft.fields.zone?.trim() || 'UTC');
    return views.send(reply, 'notices/confirm', {
      ...draft,
      preview: previewOf(parts, message),
      recipients,
      new_rooms,
      takes: roughly(estimated_seconds),
      names: notice.users?.slice(0, 5).map((each) => (typeof each === 'string' ? each : each.user)),
      named: notice.users?.length,
      behind: (await policies()).find(({ policy_id }) => policy_id === notice.behind)?.name,
      at: when(notice.at),
      until: when(notice.until),
      duplicate: await recentDuplicate(parts.db, message),
    });
  };

  const send: Step = async (reply, draft, form) => {
    const earlier = await sentAs(draft);
    if (earlier === undefined) {
      const notice = noticeRequestOf(draft, form, clock());
      const id = await queue(reply.request, notice, requestKeyOf(draft.nonce));
      return views.goTo(reply, `/notices/${id}`, notice.at ? 'scheduled' : 'sent');
    }
    const [notice] = await readNotices(db, [earlier]);
    // Words that differ from those sent are handed back, not dropped.
    return JSON.stringify(notice?.message) === JSON.stringify(messageOf(draft))
      ? views.goTo(reply, `/notices/${earlier}`, 'already')
      : compose(reply.code(409), draft);
  };

  const write: Step = async (reply, draft, form) => {
    const step = form.text('step');
    if (step === 'test') return sendTest(reply, draft, form);
    if (step === 'review') return review(reply, draft, form);
    if (step === 'copy') return compose(reply, { ...draft, nonce: nonceAfter(draft.nonce) });
    const preview = step === 'preview' || step === 'back' ? previewOf(parts, messageOf(draft)) : undefined;
    return compose(reply, draft, { step, preview });
  };

  const handle = (step: Step) => (request: FastifyRequest, reply: FastifyReply) => {
    const form = new Form(request);
    const draft = readDraft(form);
    return orShowError(
      reply,
      () => keepUpload(draft, form).then(() => step(reply, draft, form)),
      (error) => compose(reply, draft, { error }),
    );
  };

  scope.get('/announce', { config: { role: 'admin' } }, (request, reply) => {
    const { draft: nonce, user } = request.query as { draft?: unknown; user?: unknown };
    const users = typeof user === 'string' ? user : '';
    // The back button fetches this page again and refills its fields, so the nonce has to be in its address.
    if (!isNonce(nonce)) {
      const query = new URLSearchParams({ draft: newNonce(), ...(users && { user: users }) });
      return views.goTo(reply, `/announce?${query}`);
    }
    const written = { format: 'markdown' as const, text: '', translations: [] };
    return compose(reply, { nonce, written, fields: users ? { audience: 'named', users } : {} });
  });
  scope.post('/announce', POSTING, handle(write));
  scope.post('/announce/send', POSTING, handle(send));
}
