import { waitFor } from '../harness/index.ts';
import type { Action, FaultProxy, ProxiedRequest } from '../harness/proxy.ts';
import { PATIENCE } from './workload.ts';

type Match = (request: ProxiedRequest) => boolean;

export const STEPS = {
  create: ({ path }) => path.endsWith('/createRoom'),
  invite: ({ path, body }) => path.endsWith('/invite') && !body.includes('@notices:'),
  send: ({ path }) => path.includes('/send/'),
} satisfies Record<string, Match>;

export type Step = keyof typeof STEPS;
export const STEP_NAMES = Object.keys(STEPS) as Step[];

export interface Trap {
  hits: number;
  /** Fails if no request comes, so a fault cannot pass by never having happened. */
  sprung(): Promise<unknown>;
  /** Ends the trap, and lets go of what it holds. */
  release(): void;
}

function trap(
  proxy: FaultProxy,
  match: Match,
  times: number,
  act: (hit: () => void, released: Promise<void>) => Action,
): Trap {
  let armed = true;
  let letGo = (): void => undefined;
  const released = new Promise<void>((resolve) => (letGo = resolve));
  const made: Trap = {
    hits: 0,
    sprung: () => waitFor(() => made.hits > 0, { ...PATIENCE, interval: 5 }),
    release() {
      armed = false;
      letGo();
    },
  };
  proxy.add((request) => armed && match(request) && act(() => made.hits++, released), { times });
  return made;
}

export function answerWith(proxy: FaultProxy, match: Match, action: Action, times = Infinity): Trap {
  return trap(proxy, match, times, (hit) => {
    hit();
    return action;
  });
}

/** The request reaches the homeserver only on release. */
export function holdRequest(proxy: FaultProxy, match: Match): Trap {
  return trap(proxy, match, 1, (hit, released) => ({
    forwardAfter() {
      hit();
      return released;
    },
  }));
}

/** Springs when the homeserver has done what was asked. Herald never learns that. */
export function holdReply(proxy: FaultProxy, match: Match): Trap {
  let caught = false;
  return trap(
    proxy,
    (request) => !caught && match(request),
    Infinity,
    (hit, released) => ({
      async dropReplyAfter(status) {
        if (status !== 200) return;
        caught = true;
        hit();
        await released;
      },
    }),
  );
}
