import { setImmediate } from 'node:timers/promises';
import type { Sql } from '../../../db/database.ts';
import { HeraldError } from '../../../runtime/errors.ts';
import { inspectDocument, type Inspection } from '../documents/inspect.ts';
import { versionHash, type AskingPreview, type Draft, type PolicyDocument } from '../versions/draft.ts';
import { versionsOf, type StoredVersion } from '../versions/history.ts';
import { draftOf, type TitledDocument, type Upload, type UploadedDocument } from './upload.ts';
import { neighboursAt, requireOrder, requirePublishable, warningsAbout } from './rules.ts';
import { insertVersion, withVersionsLocked, type ScheduleParts } from '../versions/store.ts';

/** A document of this many characters is inspected before a thread would have started. */
const QUICKER_THAN_A_THREAD = 100_000;

export interface PublishParts extends ScheduleParts {
  preview: (draft: Draft) => Promise<AskingPreview>;
}

type Facts = Omit<StoredVersion, 'state' | 'published_by'>;

/** What was done with an upload or, in a dry run, what would be. */
export interface PublishResult extends Facts {
  outcome: 'published' | 'scheduled' | 'unchanged';
  dry_run: boolean;
  warnings: string[];
  /** Only in a dry run that would change something. */
  preview?: AskingPreview & { no_notice_because: string | null };
}

/**
 * Publishes or schedules an upload, once `uploadSchema` has parsed it and `identifier` the id. `check` may refuse
 * it, and nobody else can publish in between.
 */
export async function publishUpload(
  parts: PublishParts,
  policyId: string,
  upload: Upload,
  actor: string,
  check?: (draft: Draft, history: StoredVersion[]) => void,
): Promise<PublishResult> {
  const documents: TitledDocument[] = [];
  const warnings: string[] = [];
  for (const document of upload.documents) {
    const { heading, losses } = await inspectWithoutBlocking(document);
    documents.push({ ...document, heading });
    warnings.push(...losses);
  }
  const dry_run = upload.dry_run ?? false;

  const [result, draft] = await withVersionsLocked(
    parts.db,
    async (sql): Promise<[PublishResult, Draft?]> => {
      const now = parts.clock();
      const history = await versionsOf(sql, [policyId]);
      const stored = history.find(({ version }) => version === upload.version);
      const neighbours = neighboursAt(history, upload.at ?? now);
      const draft = draftOf(policyId, upload, documents, stored ?? neighbours.before);
      check?.(draft, history);
      if (stored) {
        if (stored.sha256 !== versionHash(draft)) throw contentConflict(stored);
        const { state: _state, published_by: _by, ...facts } = stored;
        return [{ outcome: 'unchanged', dry_run, ...facts, warnings: await notApplied(sql, draft, stored) }];
      }
      requirePublishable(draft, history, now);
      if (!upload.allow_older) requireOrder(draft, neighbours);
      warnings.push(...warningsAbout(draft, neighbours));
      if (!dry_run) await insertVersion(sql, draft, now, actor);
      const outcome = draft.scheduled_for ? 'scheduled' : 'published';
      return [{ outcome, dry_run, ...factsOf(draft, dry_run ? null : now), warnings }, draft];
    },
  );

  if (!draft) return result;
  if (dry_run) return { ...result, preview: await explainedPreview(parts, draft) };
  parts.log.info(`${actor} ${result.outcome} version ${draft.version} of ${policyId}`);
  parts.wake?.();
  return result;
}

/** A long document is read on another thread, so that pages are served meanwhile. */
async function inspectWithoutBlocking(document: UploadedDocument): Promise<Inspection> {
  await setImmediate();
  if (document.source.length <= QUICKER_THAN_A_THREAD) return inspectDocument(document);
  return (await import('../documents/inspect-thread.ts')).inspectInThread(document);
}

function contentConflict({ policy_id, version, state }: StoredVersion): HeraldError {
  const rest =
    state === 'scheduled'
      ? `scheduled with different content. Run \`herald policy cancel ${policy_id} ${version}\` first.`
      : 'published with different content, and a published version never changes. Publish the new text under a new version.';
  return new HeraldError(`Version ${version} of ${policy_id} is already ${rest}`, { status: 409 });
}

function factsOf(draft: Draft, now: Date | null): Facts {
  const { policy_id, version, name, default_language, deadline = null, scheduled_for = null } = draft;
  const languages = draft.documents.map(({ language }) => language).sort();
  const times = { deadline, scheduled_for, published_at: scheduled_for ? null : now };
  const sha256 = versionHash(draft);
  return { policy_id, version, name, default_language, languages, minor: !draft.asks, sha256, ...times };
}

/** Publishing the same text again changes nothing, so this warns of whatever else differs. */
async function notApplied(sql: Sql, draft: Draft, stored: StoredVersion): Promise<string[]> {
  const summaries = await sql.query<{ language: string; summary: string | null }>(
    'SELECT language, summary FROM documents WHERE policy_id = $1 AND version = $2',
    [draft.policy_id, draft.version],
  );
  const scheduled = stored.state === 'scheduled';
  const sameTime = draft.scheduled_for?.getTime() === stored.scheduled_for?.getTime();
  const hasNewSummary = ({ language, summary }: PolicyDocument): boolean =>
    Boolean(summary) && summary !== summaries.find((row) => row.language === language)?.summary;
  const differs = {
    name: draft.name !== stored.name,
    'default language': draft.default_language !== stored.default_language,
    'whether it is minor': draft.asks === stored.minor,
    'time to publish': (scheduled || draft.scheduled_for) && !sameTime,
    deadline: draft.deadline && draft.deadline.getTime() !== stored.deadline?.getTime(),
    summary: draft.documents.some(hasNewSummary),
  };
  const names = Object.entries(differs).flatMap(([name, different]) => (different ? [name] : []));
  const fix = scheduled ? 'Cancel the version and publish it again.' : 'A published version never changes.';
  if (names.length === 0) return [];
  return [`Different from what is stored, and not applied: ${names.join(', ')}. ${fix}`];
}

async function explainedPreview({ preview }: PublishParts, draft: Draft): Promise<PublishResult['preview']> {
  const asking = await preview(draft);
  const reason = draft.asks
    ? 'user_consent in the config has a version but no server_notice_content'
    : 'a minor version asks nobody again';
  return { ...asking, no_notice_because: Object.keys(asking.notices).length > 0 ? null : reason };
}
