import type { FastifyInstance, FastifyReply } from 'fastify';
import { z } from 'zod';
import { HeraldError } from '../../../runtime/errors.ts';
import {
  identifier,
  inspectDocument,
  MAX_UPLOAD_BYTES,
  OutOfOrder,
  publishUpload,
  type PublishResult,
  type Upload,
} from '../../../core/policies/index.ts';
import { audited } from '../access.ts';
import { Form } from '../form.ts';
import type { Views } from '../views.ts';
import { renderUploaded } from './documents.ts';
import {
  addLanguage,
  ensureDefaultLanguage,
  newPolicy,
  newVersion,
  removeLanguage,
  takeFiles,
  type PolicyParts,
} from './editing.ts';
import { describeLanguage, offeredLanguages, withLanguageNames } from './languages.ts';
import { historyOf, versionIn } from './history-routes.ts';
import {
  fixForReview,
  keptDocuments,
  readDraftForm,
  unpack,
  uploadOf,
  type DraftForm,
} from './draft-form.ts';
import { fingerprintsOf, requireNoConflict } from './conflicts.ts';
import { reviewOf } from './review.ts';

const OWNER = { role: 'policy_owner' } as const;
// A form holds the text so far, and the files that are to replace it.
const POSTED = { config: OWNER, bodyLimit: 2.5 * MAX_UPLOAD_BYTES };
const start = z.object({ policy: identifier.optional(), from: identifier.optional() });

/** Publishing takes three steps: write, review and confirm. */
export function publishPages(scope: FastifyInstance, parts: PolicyParts, views: Views): void {
  const edit = (reply: FastifyReply, draft: DraftForm, more: object = {}): FastifyReply =>
    views.send(reply, 'policies/edit', {
      draft,
      kept: keptDocuments(draft),
      describe: describeLanguage,
      offered: offeredLanguages(),
      ...more,
    });

  /** If `work` fails, sends the form back with the error and all that was typed. */
  async function keepFormOnError(
    reply: FastifyReply,
    draft: DraftForm,
    work: () => Promise<FastifyReply>,
    more: object = {},
  ): Promise<FastifyReply> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof HeraldError)) {
        parts.log.error({ err: error }, 'Publishing from the console failed');
        const message =
          'Herald could not finish that; its log has the cause. Your text is kept below. Try again.';
        return edit(reply.code(500), draft, { ...more, error: message });
      }
      const outOfOrder = error instanceof OutOfOrder;
      const message = outOfOrder
        ? `${error.problem}, or tick "Publish out of order" if this is meant.`
        : withLanguageNames(error.message);
      return edit(reply.code(error.status), draft, { ...more, error: message, outOfOrder });
    }
  }

  function release({ request }: FastifyReply, draft: DraftForm, upload: Upload): Promise<PublishResult> {
    return publishUpload(parts, draft.policy, upload, request.caller.name, (checked, history) => {
      const { seen } = draft;
      // A refusal tells the author what is new, so the form that comes back has seen it.
      if (seen) draft.seen = fingerprintsOf(history);
      requireNoConflict(seen, checked, history);
    });
  }

  function finish(
    reply: FastifyReply,
    { outcome, policy_id, version, warnings }: PublishResult,
  ): FastifyReply {
    if (outcome === 'unchanged' && warnings.length > 0) {
      const message = `Version ${version} already exists with this text. ${warnings.join(' ')}`;
      throw new HeraldError(message, { status: 409 });
    }
    return views.goTo(reply, `/policies/${policy_id}`, outcome);
  }

  scope.get<{ Querystring: z.infer<typeof start> }>(
    '/publish',
    { config: OWNER, schema: { querystring: start } },
    async ({ query }, reply) => {
      if (query.policy === undefined) return edit(reply, newPolicy(parts));
      const history = await historyOf(parts.db, query.policy);
      const from = versionIn(history, query.from);
      const { draft, converted } = await newVersion(parts, history, from);
      const current = history.find(({ state }) => state === 'current');
      return edit(reply, draft, { from, current, converted });
    },
  );

  scope.post('/publish', POSTED, (request, reply) => {
    const form = new Form(request);
    const draft = readDraftForm(form);
    const adding = form.text('adding').trim();
    const guesses: string[] = [];
    const shown = { adding, guesses };
    ensureDefaultLanguage(draft);
    const step = async (): Promise<FastifyReply> => {
      takeFiles(draft, form, (message) => guesses.push(message));
      if (form.flag('remove')) {
        removeLanguage(draft, form.text('remove'));
        return edit(reply, draft, shown);
      }
      if (form.flag('load')) return edit(reply, draft, { ...shown, focus: form.text('load') });
      if (form.flag('restore'))
        return edit(reply, draft, { ...shown, focus: await addLanguage(parts, draft, form.text('restore')) });
      // Enter in that field presses the form's first button, which is Review.
      if (adding || form.flag('add'))
        return edit(reply, draft, { guesses, focus: await addLanguage(parts, draft, adding) });

      const reviewed = fixForReview(draft, form, parts.clock());
      const upload = uploadOf(reviewed);
      const tried = await release(reply, draft, { ...upload, dry_run: true });
      if (tried.outcome === 'unchanged') return finish(reply, tried);
      const warned = { ...tried, warnings: [...guesses, ...tried.warnings] };
      return views.send(reply, 'policies/review', await reviewOf(parts, reviewed, upload, warned));
    };
    return keepFormOnError(reply, draft, step, shown);
  });

  scope.post('/publish/edit', POSTED, (request, reply) => edit(reply, unpack(new Form(request)).draft));

  scope.post('/publish/page', POSTED, async (request, reply) => {
    const form = new Form(request);
    const reviewed = unpack(form);
    const { documents, version, name, at } = uploadOf(reviewed);
    const language = form.text('language');
    const uploaded = documents.find((each) => each.language === language);
    if (!uploaded) throw new HeraldError('This version is not in that language.', { status: 404 });
    // It throws for a document that would take too long to render.
    inspectDocument(uploaded);
    const names = { policy_id: reviewed.draft.policy, version, name: name ?? form.text('name') };
    const facts = { ...names, published_at: null, scheduled_for: at ?? null };
    return views.sendDocument(reply, renderUploaded(facts, { ...uploaded, language }, parts.clock()));
  });

  scope.post('/publish/confirm', POSTED, (request, reply) => {
    const reviewed = unpack(new Form(request));
    const { draft } = reviewed;
    return keepFormOnError(reply, draft, async () => {
      const upload = uploadOf(reviewed);
      const details = { ...upload, policy: draft.policy };
      const action = { action: 'POST /policies/{policy}/versions', details };
      return finish(reply, await audited(parts, request, action, () => release(reply, draft, upload)));
    });
  });
}
