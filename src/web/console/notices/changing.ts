import type { FastifyInstance, FastifyReply } from 'fastify';
import { HeraldError } from '../../../runtime/errors.ts';
import { ACTS, control, editTo, parseMessage, type MessageRequest } from '../../../core/notices/index.ts';
import { audited } from '../access.ts';
import { Form } from '../form.ts';
import type { Views } from '../views.ts';
import type { NoticeParts } from './parts.ts';
import { showNotice } from './reading.ts';
import { orRefused } from './refusals.ts';
import { shownAs } from './shown.ts';
import { subjectOf } from './subject.ts';
import { messageRequestOf, readWriting, writingOf } from './writing.ts';

const CHANGING = { config: { role: 'admin' } } as const;
// Room for every language at its longest.
const MAX_EDIT_BYTES = 16 * 1024 * 1024;

type Act = ReturnType<typeof editTo>;

export function changingPages(scope: FastifyInstance, parts: NoticeParts, views: Views): void {
  const { db } = parts;
  async function perform(reply: FastifyReply, id: number, name: string, act: Act): Promise<FastifyReply> {
    const { request } = reply;
    await audited(parts, request, { action: `POST /notices/{id}/${name}`, details: { id } }, () =>
      control(parts, id, act, request.caller.name),
    );
    return views.goTo(reply, `/notices/${id}`, name);
  }

  for (const [name, act] of Object.entries(ACTS)) {
    scope.post(`/notices/:id/${name}`, CHANGING, async (request, reply) => {
      const { notice } = await subjectOf(db, request);
      return orRefused(
        reply,
        () => perform(reply, notice.id, name, act),
        (error) => showNotice(parts, views, reply, error),
      );
    });
  }

  for (const act of ['cancel', 'retract', 'edit'] as const) {
    scope.get(`/notices/:id/${act}`, CHANGING, async (request, reply) => {
      const subject = await subjectOf(db, request);
      const { id, message, revision } = subject.stored;
      if (!subject.offers[act]) return views.goTo(reply, `/notices/${id}`, 'late');
      return views.send(reply, act === 'edit' ? 'notices/edit' : 'notices/ask', {
        ...subject,
        ...(message && { shown: shownAs(parts, message), writing: writingOf(message) }),
        act,
        revision,
      });
    });
  }

  scope.post('/notices/:id/edit', { ...CHANGING, bodyLimit: MAX_EDIT_BYTES }, async (request, reply) => {
    const subject = await subjectOf(db, request);
    const form = new Form(request);
    const [step, revision, writing] = [form.text('step'), form.text('revision'), readWriting(form)];
    const page = (values: object): FastifyReply =>
      views.send(reply, 'notices/edit', { ...subject, step, revision, writing, ...values });
    return orRefused(
      reply,
      async () => {
        if (step === 'save')
          return perform(reply, subject.notice.id, 'edit', editFrom(revision, messageRequestOf(writing)));
        return page({ shown: step === 'preview' && shownAs(parts, parseMessage(messageRequestOf(writing))) });
      },
      async (error) => {
        const { message, revision: newest } = (await subjectOf(db, request)).stored;
        const overtaken = message && String(newest) !== revision;
        return page({ error, ...(overtaken && { revision: newest, current: shownAs(parts, message) }) });
      },
    );
  });
}

/** An edit that holds only for the revision that its form was opened on, so an old form cannot undo a newer edit. */
function editFrom(revision: string, request: MessageRequest): Act {
  const edit = editTo(request);
  const message = JSON.stringify(parseMessage(request));
  return (sql, notice, actor, now) => {
    if (String(notice.revision) === revision || JSON.stringify(notice.message) === message)
      return edit(sql, notice, actor, now);
    throw new HeraldError(
      'The notice was edited after you opened this form, so nothing was sent. Read what it says now, and send your edit again if it is still needed.',
      { status: 409 },
    );
  };
}
