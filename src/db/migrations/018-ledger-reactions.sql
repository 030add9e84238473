-- What follows from a new ledger entry is in app/reactions.ts. Each function takes its trigger with it.
DROP FUNCTION queue_relays, drop_relay_echo, queue_accepted_terms CASCADE;

INSERT INTO jobs (queue, key, user_id, run_at, failures)
SELECT 'accepted_terms', user_id, user_id, due_at, tries FROM accepted_terms_updates;
DROP TABLE accepted_terms_updates;
DELETE FROM settings WHERE name = 'terms.account_data';

-- A relay that has never run finds these by itself. Where it had given up, it looks again and stores why.
INSERT INTO jobs (queue, key, user_id, payload, run_at, failures, last_error)
SELECT 'relay', user_id, user_id, jsonb_build_object('waiting_since', waiting_since), coalesce(due_at, now()), tries,
  CASE WHEN due_at IS NOT NULL AND tries > 0 THEN problem END
FROM relays WHERE (due_at IS NOT NULL OR problem IS NOT NULL) AND EXISTS (SELECT FROM settings WHERE name = 'relay');

-- The table keeps only what was posted to Synapse, and what could not be.
DELETE FROM relays WHERE posted = '{}';
ALTER TABLE relays DROP due_at, DROP waiting_since, DROP revision, DROP tries, DROP problem,
  -- The version that was not posted, because Synapse holds a newer one.
  ADD outranked_version text;

UPDATE settings SET value = jsonb_strip_nulls(jsonb_build_object(
  'target', value -> 'target', 'done', value ->> 'cursor' IS NULL, 'after', nullif(value ->> 'cursor', '')))
WHERE name = 'relay';
