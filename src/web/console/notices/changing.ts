import type { FastifyInstance, FastifyReply } from 'fastify';
import { ACTIONS, control, editTo, parseMessage, type Action } from '../../../core/notices/index.ts';
import { audited } from '../access.ts';
import { Form } from '../form.ts';
import type { Views } from '../views.ts';
import type { NoticeParts } from './parts.ts';
import { showNotice } from './reading.ts';
import { orShowError } from './refusals.ts';
import { previewOf } from './preview.ts';
import { detailsOf } from './details.ts';
import { messageRequestOf, readMessageForm, messageFormOf } from './message-form.ts';

const CHANGING = { config: { role: 'admin' } } as const;
// Room for every language at its longest.
const MAX_EDIT_BYTES = 16 * 1024 * 1024;

export function changingPages(scope: FastifyInstance, parts: NoticeParts, views: Views): void {
  const { db } = parts;
  async function perform(
    reply: FastifyReply,
    id: number,
    name: string,
    action: Action,
  ): Promise<FastifyReply> {
    const { request } = reply;
    await audited(parts, request, { action: `POST /notices/{id}/${name}`, details: { id } }, () =>
      control(parts, id, action, request.caller.name),
    );
    return views.goTo(reply, `/notices/${id}`, name);
  }

  for (const [name, action] of Object.entries(ACTIONS)) {
    scope.post(`/notices/:id/${name}`, CHANGING, async (request, reply) => {
      const { notice } = await detailsOf(db, request);
      return orShowError(
        reply,
        () => perform(reply, notice.id, name, action),
        (error) => showNotice(parts, views, reply, error),
      );
    });
  }

  for (const action of ['cancel', 'retract', 'edit'] as const) {
    scope.get(`/notices/:id/${action}`, CHANGING, async (request, reply) => {
      const details = await detailsOf(db, request);
      const { id, message, revision } = details.stored;
      if (!details.offers.includes(action)) return views.goTo(reply, `/notices/${id}`, 'late');
      return views.send(reply, action === 'edit' ? 'notices/edit' : 'notices/ask', {
        ...details,
        ...(message && { preview: previewOf(parts, message), written: messageFormOf(message) }),
        action,
        revision,
      });
    });
  }

  scope.post('/notices/:id/edit', { ...CHANGING, bodyLimit: MAX_EDIT_BYTES }, async (request, reply) => {
    const details = await detailsOf(db, request);
    const form = new Form(request);
    const [step, revision, written] = [form.text('step'), form.text('revision'), readMessageForm(form)];
    const page = (values: object): FastifyReply =>
      views.send(reply, 'notices/edit', { ...details, step, revision, written, ...values });
    return orShowError(
      reply,
      async () => {
        if (step === 'save')
          return perform(reply, details.notice.id, 'edit', editTo(messageRequestOf(written), revision));
        return page({
          preview: step === 'preview' && previewOf(parts, parseMessage(messageRequestOf(written))),
        });
      },
      async (error) => {
        const { message, revision: newest } = (await detailsOf(db, request)).stored;
        const editedSince = message && String(newest) !== revision;
        return page({ error, ...(editedSince && { revision: newest, current: previewOf(parts, message) }) });
      },
    );
  });
}
