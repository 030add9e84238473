import { GERMAN } from './wording/de.ts';
import { ENGLISH, type Wording } from './wording/en.ts';
import { SPANISH } from './wording/es.ts';
import { FRENCH } from './wording/fr.ts';

export { ENGLISH, type Wording };

export const WORDINGS: Wording[] = [ENGLISH, FRENCH, GERMAN, SPANISH];
