import { ENGLISH, type Wording } from './wording/en.ts';

export const WORDINGS: Record<string, Wording> = { en: ENGLISH };

export const wordingFor = (language: string): Wording => WORDINGS[language] ?? ENGLISH;
