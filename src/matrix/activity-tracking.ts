import type { Homeserver } from './homeserver.ts';

// Synapse records a token's use at most every two minutes. The rest allows for its clock being behind.
export const RECORDED_WITHIN_MS = 300_000;

/**
 * Whether the homeserver counts an appservice's request as activity of the user in whose name it is made, as
 * Synapse does with `track_appservice_user_ips`. No API gives that setting, but with it Synapse records this very
 * request for the notices user, so no person is touched. Undefined if the homeserver does not say.
 */
export async function tracksAppservices(homeserver: Homeserver): Promise<boolean | undefined> {
  const times = await homeserver.recordedRequests();
  return times?.some((time) => Date.now() - time < RECORDED_WITHIN_MS);
}
