/** Why a message about consent was skipped or is held. Deliveries store these words: do not change them. */
export const REASONS = {
  accepted: 'accepted before it went out',
  superseded: 'a newer notice replaced it',
  covered: 'another notice already asked',
  told: 'Synapse already asked',
  exempt: 'the account is exempt',
  off: 'consent notices are turned off',
  left: 'the user has left the room',
  unlisted: 'the account source does not list the account',
  signingUp: 'the account is still being made',
  importing: 'an import has yet to reach the account',
  dormant: 'the account is dormant',
} as const;
