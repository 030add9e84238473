import type { Config } from '../../config/load.ts';
import type { AuditParts } from '../../http/auditing.ts';
import type { AnnounceParts } from '../../notices/announce.ts';

export type NoticeParts = AnnounceParts & AuditParts & { config: Config };
