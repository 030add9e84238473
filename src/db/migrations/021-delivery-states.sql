-- A delivery's reason is a code, with any error message beside it. core/delivery/reasons.ts has each code's wording.
ALTER TABLE deliveries RENAME reason TO reason_detail;
ALTER TABLE deliveries ADD reason_code text;

-- Sent and queued deliveries have no reason, so only the others are written.
UPDATE deliveries SET (reason_code, reason_detail) = (
  SELECT coalesce(plain, CASE
      WHEN reason_detail LIKE 'the notice could not be rendered: %' THEN 'render_failed'
      WHEN reason_detail LIKE 'the account source cannot be read: %' THEN 'source_unreadable'
      WHEN reason_detail LIKE 'the homeserver answered %' THEN 'homeserver_error'
      WHEN reason_detail LIKE 'the homeserver did not answer%' THEN 'homeserver_unreachable'
      WHEN reason_detail IN ('the notice room was purged or blocked', 'the room is not a notice room') THEN 'room_gone'
      ELSE 'other_error' END),
    CASE WHEN plain IS NULL THEN regexp_replace(reason_detail, '^the notice could not be rendered: ', '') END
  FROM (SELECT '{
    "the notice is scheduled": "notice_scheduled",
    "the notice is paused": "notice_paused",
    "the notice was cancelled": "notice_cancelled",
    "the notice expired": "notice_expired",
    "the notice was retracted": "notice_retracted",
    "the account is deactivated": "deactivated",
    "no longer behind": "not_behind",
    "the notice was not sent to them": "never_sent",
    "its room is no longer in use": "room_retired",
    "a later edit replaced it": "later_edit",
    "accepted before it went out": "accepted",
    "a newer notice replaced it": "superseded",
    "another notice already asked": "already_asked",
    "Synapse already asked": "synapse_asked",
    "the account is exempt": "exempt",
    "consent notices are turned off": "notices_off",
    "the user has left the room": "left_room",
    "the account source does not list the account": "unlisted",
    "the account is still being made": "signing_up",
    "an import has yet to reach the account": "importing",
    "the account is dormant": "dormant",
    "the sign-in link is no longer of use": "link_expired"
  }'::jsonb ->> reason_detail) known (plain)
) WHERE reason_detail IS NOT NULL;

-- How far a notice's recipients have been added: see core/notices/queueing.ts.
ALTER TABLE notices ADD queue_state text NOT NULL DEFAULT 'idle' CHECK (queue_state IN ('starting', 'scanning', 'idle'));
-- The last account that the scan has reached, if any.
ALTER TABLE notices ADD queued_through text CHECK (queued_through IS NULL OR queue_state = 'scanning');
UPDATE notices SET queue_state = CASE WHEN queue_cursor = '' THEN 'starting' ELSE 'scanning' END,
  queued_through = CASE WHEN queue_cursor NOT IN ('', '@') THEN queue_cursor END
WHERE queue_cursor IS NOT NULL;
ALTER TABLE notices DROP queue_cursor;
CREATE INDEX notices_queueing ON notices (id) WHERE queue_state <> 'idle';

-- An erased pattern was stored as an empty one.
UPDATE notices SET pattern = NULL WHERE pattern = '';
