import type { AnnounceParts } from '../../../core/notices/index.ts';
import type { AuditParts } from '../../../http/auditing.ts';

export type NoticeParts = AnnounceParts & AuditParts;
