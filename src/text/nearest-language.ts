/** The offered tag that suits someone who wants `wanted`: itself, else the same language in any region. */
export function nearestLanguage(
  wanted: string | null | undefined,
  offered: readonly string[],
): string | undefined {
  if (!wanted) return undefined;
  const tag = wanted.replaceAll('_', '-').toLowerCase();
  const base = (language: string): string => language.toLowerCase().replace(/-.*/, '');
  return (
    offered.find((language) => language.toLowerCase() === tag) ??
    offered.find((language) => language.toLowerCase() === base(tag)) ??
    offered.find((language) => base(language) === base(tag))
  );
}
