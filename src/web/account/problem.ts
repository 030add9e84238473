import { HeraldError } from '../../runtime/errors.ts';
import { PROBLEM_STATUS, problemOf, type Problem } from '../consent/problem.ts';
import type { Words } from './wording.ts';

export type AccountProblem = Problem | 'notFound';

/** What a form records. */
export type Act = keyof Words['account']['lost'];

export const STATUS: Record<AccountProblem, number> = { ...PROBLEM_STATUS, notFound: 404 };

const BY_STATUS: Record<number, AccountProblem> = {
  400: 'malformed',
  404: 'notFound',
  409: 'notFound',
  429: 'tooManyRequests',
};

/** A `HeraldError` is written in English for an admin, so only its status is used. */
export function accountProblemOf(error: unknown): AccountProblem {
  return (error instanceof HeraldError ? BY_STATUS[error.status] : undefined) ?? problemOf(error);
}

export function describe(problem: AccountProblem, words: Words): { title: string; advice: string } {
  return { ...words.problems, ...words.account.problems }[problem];
}
