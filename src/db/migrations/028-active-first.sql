-- Priority 0 is for users who are active, so the two above it move up. core/delivery/outbox.ts names them.
UPDATE notices SET priority = priority - 1 WHERE priority <= 0;
UPDATE deliveries SET priority = priority - 1 WHERE priority <= 0 AND state <> 'sent';

-- Herald watches for activity for as long as there is one of these.
CREATE INDEX deliveries_dormant ON deliveries (user_id) WHERE state = 'held' AND reason_code = 'dormant';
