-- The source's own digest of the account as it is stored, by which a sweep finds the few that have changed.
-- Null if the source makes none.
ALTER TABLE accounts ADD digest bigint;

-- A sweep looks for these among all the accounts that it passes.
CREATE INDEX deliveries_unlisted ON deliveries (user_id) WHERE state = 'held' AND reason_code = 'unlisted';
