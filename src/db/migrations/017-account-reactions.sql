-- What follows from a change to an account is in app/reactions.ts. Each function takes its triggers with it.
DROP FUNCTION note_synapse_notice, revoke_terms_tokens, end_sessions, remove_associations, resume_after_reactivation
  CASCADE;

-- A sweep that is at its start stores no position.
UPDATE settings SET value = value - 'cursor' || jsonb_strip_nulls(jsonb_build_object('after', nullif(value ->> 'cursor', '')))
WHERE name = 'accounts.watch';
