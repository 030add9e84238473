import type { Homeserver } from './homeserver.ts';

export { RECORDED_WITHIN_MS } from './homeserver.ts';

export function tracksAppservices(homeserver: Homeserver): Promise<boolean | undefined> {
  return homeserver.tracksAppservices();
}
