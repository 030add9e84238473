/** A request whose reply must be the same in every later release. */
export interface Probe {
  listener: 'public' | 'internal';
  path: string;
  headers?: Record<string, string>;
  /** Makes it a POST. */
  body?: unknown;
  /** A regular expression for the part of a page that must stay. */
  excerpt?: string;
  /** Sent once the work in flight is finished, and not while the homeserver is still out of reach. */
  afterwards?: boolean;
}

/** What a test needs to know about a stored release, so that the story can change while old releases stay. */
export interface Cast {
  adminToken: string;
  users: { id: string; token: string }[];
  probes: Probe[];
  pausedNotices: number[];
  /** For the example sign-in provider. The first is spent. */
  accessCodes: string[];
}
