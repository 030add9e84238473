-- `purge_id` is Synapse's name for a purge that is under way. A purged room stays on record, as deliveries name it.
ALTER TABLE rooms ADD purge_id text, ADD purged boolean NOT NULL DEFAULT false;
CREATE INDEX rooms_retired ON rooms (user_id) WHERE retired;

-- When Herald last looked whether the user can still see a link.
ALTER TABLE asks ADD link_checked_at timestamptz;
