import { once } from 'node:events';
import { start, type REPLEval } from 'node:repl';
import { inspect } from 'node:util';
import { HeraldError } from '../runtime/errors.ts';

/** Runs until the user leaves. `setupHistory` is never called, so what is typed stays off the disk. */
export async function runPrompt(): Promise<void> {
  const colors = process.stdout.isTTY && process.stdout.hasColors();
  const prompt = start({
    prompt: 'herald> ',
    useGlobal: true,
    ignoreUndefined: true,
    breakEvalOnSigint: true,
    writer: (value: unknown) =>
      value instanceof HeraldError
        ? `${value.errcode}: ${value.message}`
        : inspect(value, { colors, depth: 6, breakLength: process.stdout.columns }),
  });
  // Nearly every result here is a promise, so a forgotten `await` is supplied.
  const evaluate = prompt.eval;
  const awaiting: REPLEval = (code, context, file, done) =>
    evaluate.call(prompt, code, context, file, (error, value: unknown) => {
      if (error || !(value instanceof Promise)) return done(error, value);
      value.then(
        (result: unknown) => done(null, result),
        (failure: Error) => done(failure, undefined),
      );
    });
  Object.assign(prompt, { eval: awaiting });
  await once(prompt, 'exit');
}
