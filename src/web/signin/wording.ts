import { GERMAN } from './wording/de.ts';
import { ENGLISH, type Wording } from './wording/en.ts';
import { SPANISH } from './wording/es.ts';
import { FRENCH } from './wording/fr.ts';

export const WORDINGS: Record<string, Wording> = { en: ENGLISH, fr: FRENCH, de: GERMAN, es: SPANISH };

export const wordingFor = (language: string): Wording => WORDINGS[language] ?? ENGLISH;
