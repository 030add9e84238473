import { z } from 'zod';

// Old user ids may hold any character. PostgreSQL stores no NUL or half a surrogate pair, and one would fail the
// whole transaction.
export const matrixId = z.string().regex(/^[^\0\p{Surrogate}]{1,255}$/u);
