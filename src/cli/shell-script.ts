import type { Runtime } from 'node:inspector';
import { Session } from 'node:inspector/promises';

const HANDOVER = 'herald.shell.result';

/**
 * Runs code that may `await` at its top level, and returns the value of its last statement. Only V8's own
 * console mode does both. The session is inside this process, and listens nowhere.
 */
export async function runScript(code: string): Promise<unknown> {
  const session = new Session();
  session.connect();
  try {
    const request: Runtime.EvaluateParameterType & { replMode: true } = {
      expression: code,
      replMode: true,
      awaitPromise: true,
    };
    const { result, exceptionDetails } = await session.post('Runtime.evaluate', request);
    const [value] = await valueOf(session, exceptionDetails?.exception ?? result);
    if (exceptionDetails) throw value;
    return await value;
  } finally {
    session.disconnect();
  }
}

/** The session returns handles. The value is boxed, as it may itself be a promise. */
async function valueOf(session: Session, { objectId, value }: Runtime.RemoteObject): Promise<[unknown]> {
  if (objectId === undefined) return [value];
  const functionDeclaration = `function () { globalThis[Symbol.for('${HANDOVER}')] = this; }`;
  await session.post('Runtime.callFunctionOn', { objectId, functionDeclaration });
  return [Reflect.get(globalThis, Symbol.for(HANDOVER))];
}
