/**
 * What keeps a notice from a user for the time being, with the words that people read. The codes are stored, the
 * view `unreachable_accounts` gives them as its `reason`, and metrics use them as labels, so they may not change.
 */
export const OBSTACLE_WORDING = {
  invite_refused: 'the homeserver refuses the invite',
  suspended: 'the account is suspended, and cannot join its notice room',
  locked: 'the account is locked',
  ignored: 'the user ignores the notices user',
  homeserver_refused: 'the homeserver refuses the room or the message',
  render_failed: 'the notice could not be rendered',
  errors: 'every try has ended in an error',
} as const;

export type Obstacle = keyof typeof OBSTACLE_WORDING;
export const OBSTACLES = Object.keys(OBSTACLE_WORDING) as Obstacle[];
