const RIGHT_TO_LEFT_SCRIPTS = new Set(['Adlm', 'Arab', 'Hebr', 'Mand', 'Nkoo', 'Rohg', 'Syrc', 'Thaa']);

/** The one spelling of a language tag (`en_us` gives `en-US`), or undefined if the text is not one. */
export function asLanguage(text: string): string | undefined {
  // BCP 47 also allows five to eight letters, which would make a language of a folder named "shared".
  if (!/^[a-z]{2,3}([-_]|$)/i.test(text)) return undefined;
  try {
    return Intl.getCanonicalLocales(text.replaceAll('_', '-'))[0];
  } catch {
    return undefined;
  }
}

export function directionOf(language: string): 'ltr' | 'rtl' {
  return RIGHT_TO_LEFT_SCRIPTS.has(new Intl.Locale(language).maximize().script ?? '') ? 'rtl' : 'ltr';
}

/** What a language's own speakers call it, or its tag if that is not known. */
export function nativeName(language: string): string {
  const names = new Intl.DisplayNames([language, 'en'], { type: 'language', languageDisplay: 'standard' });
  const name = names.of(new Intl.Locale(language).baseName) ?? language;
  // Georgian has capitals in Unicode, but does not begin words with them.
  return name.replace(/^[^\p{sc=Georgian}]/u, (first) => first.toLocaleUpperCase(language));
}
