import { closest, distance } from 'fastest-levenshtein';

/** The candidate that `word` is probably a misspelling of, if any is close enough. */
export function nearest(word: string, candidates: readonly string[]): string | undefined {
  if (candidates.length === 0) return undefined;
  const typed = word.toLowerCase().replaceAll('-', '_');
  const best = closest(typed, candidates);
  if (distance(typed, best) <= Math.max(2, Math.floor(best.length / 3))) return best;
  return typed.length >= 3 ? candidates.find((candidate) => candidate.includes(typed)) : undefined;
}
