import { renderMarkup } from './markup.ts';
import type { UploadedDocument } from './upload.ts';

export function inspectDocument({ format, source }: UploadedDocument): {
  heading: string | undefined;
  losses: string[];
} {
  return { heading: renderMarkup(format, source).heading, losses: [] };
}
