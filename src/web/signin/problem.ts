export const PROBLEM_STATUS = {
  incomplete: 400,
  notOffered: 400,
  wrong: 403,
  noRole: 403,
  locked: 403,
  staleForm: 403,
  deadLink: 410,
  tooMany: 429,
  unavailable: 503,
} as const;

export type Problem = keyof typeof PROBLEM_STATUS;

/** Ends a sign-in attempt with the sign-in page, which explains the problem. */
export class Refusal extends Error {
  constructor(
    readonly problem: Problem,
    readonly waitSeconds = 60,
  ) {
    super(problem);
  }
}
