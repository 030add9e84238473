import type { FastifyInstance, FastifyReply } from 'fastify';
import { z } from 'zod';
import { HeraldError } from '../../../runtime/errors.ts';
import type { AuditParts } from '../../../http/auditing.ts';
import {
  identifier,
  inspectDocument,
  MAX_UPLOAD_BYTES,
  OutOfOrder,
  releaseUpload,
  type Release,
  type ReleaseParts,
  type Upload,
} from '../../../core/policies/index.ts';
import { audited } from '../access.ts';
import { Form } from '../form.ts';
import type { Views } from '../views.ts';
import { showUploaded } from './documents.ts';
import {
  addLanguage,
  keepADefault,
  newPolicy,
  newVersion,
  removeLanguage,
  takeFiles,
  type EditingParts,
} from './editing.ts';
import { describeLanguage, offeredLanguages, withLanguageNames } from './languages.ts';
import { historyOf, versionIn } from './lookup.ts';
import {
  fixForReview,
  keptDocuments,
  readManuscript,
  unpack,
  uploadOf,
  type Manuscript,
} from './manuscript.ts';
import { marksOf, requireNothingNew } from './meanwhile.ts';
import type { SendPublicPage } from './public-page.ts';
import { reviewOf } from './review.ts';

export type PublishParts = ReleaseParts & EditingParts & AuditParts;

const OWNER = { role: 'policy_owner' } as const;
// A form holds the text so far, and the files that are to replace it.
const POSTED = { config: OWNER, bodyLimit: 2.5 * MAX_UPLOAD_BYTES };
const start = z.object({ policy: identifier.optional(), from: identifier.optional() });

/** Write, review, confirm. */
export function publishPages(
  scope: FastifyInstance,
  parts: PublishParts,
  views: Views,
  sendPublicPage: SendPublicPage,
): void {
  const edit = (reply: FastifyReply, manuscript: Manuscript, more: object = {}): FastifyReply =>
    views.send(reply, 'policies/edit', {
      manuscript,
      kept: keptDocuments(manuscript),
      describe: describeLanguage,
      offered: offeredLanguages(),
      ...more,
    });

  /** Answers a refusal with the form, and all that was in it. */
  async function keeping(
    reply: FastifyReply,
    manuscript: Manuscript,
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
        return edit(reply.code(500), manuscript, { ...more, error: message });
      }
      const outOfOrder = error instanceof OutOfOrder;
      const message = outOfOrder
        ? `${error.problem}, or tick "Publish out of order" if this is meant.`
        : withLanguageNames(error.message);
      return edit(reply.code(error.status), manuscript, { ...more, error: message, outOfOrder });
    }
  }

  function release({ request }: FastifyReply, manuscript: Manuscript, upload: Upload): Promise<Release> {
    return releaseUpload(parts, manuscript.policy, upload, request.caller.name, (draft, history) => {
      const { seen } = manuscript;
      // A refusal tells the author what is new, so the form that comes back has seen it.
      if (seen) manuscript.seen = marksOf(history);
      requireNothingNew(seen, draft, history);
    });
  }

  function finish(reply: FastifyReply, { outcome, policy_id, version, warnings }: Release): FastifyReply {
    if (outcome === 'unchanged' && warnings.length > 0) {
      throw new HeraldError(`Version ${version} already exists with this text. ${warnings.join(' ')}`, {
        status: 409,
      });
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
      const { manuscript, converted } = await newVersion(parts, history, from);
      const current = history.find(({ state }) => state === 'current');
      return edit(reply, manuscript, { from, current, converted });
    },
  );

  scope.post('/publish', POSTED, (request, reply) => {
    const form = new Form(request);
    const manuscript = readManuscript(form);
    const adding = form.text('adding').trim();
    const guesses: string[] = [];
    const shown = { adding, guesses };
    keepADefault(manuscript);
    const step = async (): Promise<FastifyReply> => {
      takeFiles(manuscript, form, (message) => guesses.push(message));
      if (form.flag('remove')) {
        removeLanguage(manuscript, form.text('remove'));
        return edit(reply, manuscript, shown);
      }
      if (form.flag('load')) return edit(reply, manuscript, { ...shown, focus: form.text('load') });
      if (form.flag('restore')) {
        return edit(reply, manuscript, {
          ...shown,
          focus: await addLanguage(parts, manuscript, form.text('restore')),
        });
      }
      // Enter in that field presses the form's first button, which is Review.
      if (adding || form.flag('add'))
        return edit(reply, manuscript, { guesses, focus: await addLanguage(parts, manuscript, adding) });

      const reviewed = fixForReview(manuscript, form, parts.clock());
      const upload = uploadOf(reviewed);
      const tried = await release(reply, manuscript, { ...upload, dry_run: true });
      if (tried.outcome === 'unchanged') return finish(reply, tried);
      const warned = { ...tried, warnings: [...guesses, ...tried.warnings] };
      return views.send(reply, 'policies/review', await reviewOf(parts, reviewed, upload, warned));
    };
    return keeping(reply, manuscript, step, shown);
  });

  scope.post('/publish/edit', POSTED, (request, reply) => edit(reply, unpack(new Form(request)).manuscript));

  scope.post('/publish/page', POSTED, async (request, reply) => {
    const form = new Form(request);
    const reviewed = unpack(form);
    const { documents, version, name, at } = uploadOf(reviewed);
    const language = form.text('language');
    const uploaded = documents.find((each) => each.language === language);
    if (!uploaded) throw new HeraldError('This version is not in that language.', { status: 404 });
    // For its limits, which keep a document from taking too long to draw.
    inspectDocument(uploaded);
    const policy_id = reviewed.manuscript.policy;
    const facts = {
      policy_id,
      version,
      name: name ?? form.text('name'),
      published_at: null,
      scheduled_for: at ?? null,
    };
    return sendPublicPage(reply, showUploaded(facts, { ...uploaded, language }, parts.clock()));
  });

  scope.post('/publish/confirm', POSTED, (request, reply) => {
    const reviewed = unpack(new Form(request));
    const { manuscript } = reviewed;
    return keeping(reply, manuscript, async () => {
      const upload = uploadOf(reviewed);
      const action = {
        action: 'POST /policies/{policy}/versions',
        details: { ...upload, policy: manuscript.policy },
      };
      return finish(reply, await audited(parts, request, action, () => release(reply, manuscript, upload)));
    });
  });
}
