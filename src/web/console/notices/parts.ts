import type { Config } from '../../../config/load.ts';
import type { AuditParts } from '../../../http/auditing.ts';
import type { AnnounceParts } from '../../../core/notices/index.ts';

export type NoticeParts = AnnounceParts & AuditParts & { config: Config };
