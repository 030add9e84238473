import { appserviceRoutes } from '../integrations/appservice/routes.ts';
import { listenerUrl, type Config } from '../config/load.ts';
import { codeOf, HeraldError, messageOf } from '../runtime/errors.ts';
import { createListener, listen } from '../http/listener.ts';
import type { Log } from '../runtime/log.ts';
import { replyOf } from '../matrix/error.ts';
import type { Homeserver } from '../matrix/homeserver.ts';
import { REPLY_WITHIN_MS, failure, ok, warning, type Verdict } from './finding.ts';

/** Has the homeserver call Herald. If the service is not running, this replies in its place. */
export async function checkPing(config: Config, homeserver: Homeserver, log: Log): Promise<Verdict> {
  const hsToken = config.homeserver.registration.hs_token;
  const standIn = createListener(log);
  // Transactions are refused, so the homeserver keeps them.
  const onTransaction = (): Promise<void> =>
    Promise.reject(new HeraldError('Not running yet.', { status: 503 }));
  standIn.register(appserviceRoutes({ hsToken, noticesUserId: homeserver.userId, onTransaction }));
  try {
    await listen(standIn, config.listeners.internal, config.locate(['listeners', 'internal']));
  } catch (error) {
    if (codeOf((error as Error).cause) !== 'EADDRINUSE') throw error;
    if (!(await serviceTakesToken(config))) {
      return failure(
        `What is listening at ${listenerUrl(config.listeners.internal)} does not take the registration's hs_token.`,
        'If that is Herald, restart it and the homeserver with the current registration. If not, change listeners.internal.port.',
      );
    }
  }
  try {
    await homeserver.ping();
    return ok(`the homeserver reaches Herald at ${config.homeserver.registration.url}`);
  } catch (error) {
    return explain(error, config);
  } finally {
    await standIn.close();
  }
}

function serviceTakesToken({ listeners, homeserver }: Config): Promise<boolean> {
  return fetch(`${listenerUrl(listeners.internal)}/_matrix/app/v1/ping`, {
    method: 'POST',
    headers: { authorization: `Bearer ${homeserver.registration.hs_token}` },
    body: '{}',
    signal: AbortSignal.timeout(REPLY_WITHIN_MS),
  }).then(
    (response) => response.ok,
    () => false,
  );
}

function explain(error: unknown, { homeserver, listeners }: Config): Verdict {
  const { path } = homeserver.registration;
  const errcode = replyOf(error)?.errcode;
  if (errcode === 'M_UNRECOGNIZED')
    return warning(
      'The homeserver has no ping, so this was not checked.',
      'Upgrade it to Matrix 1.7 or later.',
    );
  return failure(
    `The homeserver could not call Herald: ${messageOf(error)}`,
    errcode === 'M_BAD_STATUS' || errcode === 'M_FORBIDDEN'
      ? `Its hs_token, id or url differs from Herald's. Give it the current ${path}, and restart it.`
      : `Set url in ${path} to where the homeserver can reach ${listenerUrl(listeners.internal)}, and restart it.\n` +
          'From another machine or container, that also takes a listeners.internal.host other than loopback.',
  );
}
