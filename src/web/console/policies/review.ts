import { setImmediate } from 'node:timers/promises';
import { differenceOf } from '../../consent/difference.ts';
import { localesOf } from '../../../config/locales.ts';
import { nest, renderWhole } from '../../consent/texts.ts';
import { neighboursAt, versionsOf, type PublishResult, type Upload } from '../../../core/policies/index.ts';
import type { JsonObject } from '../../../text/json.ts';
import { nearestLanguage } from '../../../text/nearest-language.ts';
import { describeTime } from '../../../text/time.ts';
import { renderStored, renderUploaded, withTitle } from './documents.ts';
import type { PolicyParts } from './editing.ts';
import { describeLanguage, withLanguageNames } from './languages.ts';
import { pack, type ReviewedDraft } from './draft-form.ts';

/** The values of the review page, from a dry run of the upload. */
export async function reviewOf(
  parts: PolicyParts,
  reviewed: ReviewedDraft,
  upload: Upload,
  release: PublishResult,
): Promise<object> {
  const now = parts.clock();
  const history = await versionsOf(parts.db, [release.policy_id]);
  const { before } = neighboursAt(history, release.scheduled_for ?? now);
  const entries = [];
  for (const { language = release.default_language, ...uploaded } of upload.documents) {
    const shown = renderUploaded(release, { ...uploaded, language }, now);
    const comparable = nearestLanguage(language, before?.languages ?? []);
    const earlier = before && comparable ? await renderStored(parts.db, before, comparable, now) : undefined;
    // Each language has its own anchors, and none can take an id that the console's own form uses.
    const apart = (html: string): string => inNewTabs(nest(html, { ...shown.document, policy_id: language }));
    entries.push({
      language: describeLanguage(language),
      document: shown.document,
      locale: localesOf(parts.config).best(language),
      body: apart(shown.text.body),
      summary: apart(shown.text.summary),
      hasOutsideImages: /<img [^>]*src="\s*https:/i.test(shown.text.body),
      isNew: !earlier,
      passages: earlier?.text.shareable ? differenceOf(withTitle(earlier), withTitle(shown)) : undefined,
      notice: noticeOf(release.preview?.notices[language], apart),
    });
    // Fifty long documents in one go would keep every other request waiting.
    await setImmediate();
  }
  const inZone = (time: Date | null): string | null =>
    time && describeTime(time, reviewed.draft.zone || 'UTC');
  return {
    release,
    warnings: release.warnings.map(withLanguageNames),
    before,
    entries,
    usual: describeLanguage(release.default_language),
    lacking: (before?.languages ?? [])
      .filter((tag) => !release.languages.includes(tag))
      .map(describeLanguage),
    at: inZone(release.scheduled_for),
    deadline: inZone(release.deadline),
    sender: parts.config.server_notices.system_mxid_display_name,
    reviewed: pack(reviewed),
  };
}

/** Following a link must not leave the review, which holds the only copy of the text. */
function inNewTabs(html: string): string {
  return html.replace(/<a (?![^>]*href="#)/g, '<a target="_blank" ');
}

function noticeOf(content: JsonObject | undefined, apart: (html: string) => string): object | undefined {
  const formatted = content?.['format'] === 'org.matrix.custom.html' && content['formatted_body'];
  return (
    content && {
      text: content['body'],
      html: typeof formatted === 'string' && apart(renderWhole('html', formatted).trim()),
    }
  );
}
