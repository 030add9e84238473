import { z } from 'zod';

// Ids are printable ASCII; anything else, a NUL above all, could fail the whole transaction in the database.
export const matrixId = z.string().regex(/^[\x21-\x7e]{1,255}$/);
