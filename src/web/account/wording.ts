import type { Wording } from '../consent/wording.ts';
import { GERMAN } from './wording/de.ts';
import { ENGLISH, type AccountWording } from './wording/en.ts';
import { SPANISH } from './wording/es.ts';
import { FRENCH } from './wording/fr.ts';

export type Words = Wording & { account: AccountWording };

const BY_LANGUAGE: Record<string, AccountWording> = { en: ENGLISH, fr: FRENCH, de: GERMAN, es: SPANISH };

export function withAccountWording(wording: Wording): Words {
  return { ...wording, account: BY_LANGUAGE[wording.language] ?? ENGLISH };
}
