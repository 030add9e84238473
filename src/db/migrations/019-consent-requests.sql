-- Who is behind on which required version. core/consent/behind.ts explains the rule and its words.
CREATE VIEW accounts_behind AS
SELECT o.* FROM askable_accounts JOIN outstanding o USING (user_id);

-- An email that is due is `queued`, and has a job that counts its tries.
ALTER TABLE asks DROP CONSTRAINT asks_email_check,
  ADD CONSTRAINT asks_email_check CHECK (email IN ('unsent', 'queued', 'sending', 'sent', 'failed', 'no address'));

-- The time of a deferred email's next try was stored relative to a setting in the config. It waits the shortest interval.
WITH deferred AS (
  UPDATE asks SET email = 'queued' WHERE open AND email = 'unsent' AND email_tries > 0 RETURNING user_id, email_tries
)
INSERT INTO jobs (queue, key, user_id, run_at, failures)
SELECT 'email', user_id, user_id, now() + interval '15 minutes', email_tries FROM deferred;

ALTER TABLE asks DROP COLUMN email_tries, DROP COLUMN email_from;
CREATE INDEX asks_to_email ON asks (asked_at) WHERE open AND email = 'unsent';
