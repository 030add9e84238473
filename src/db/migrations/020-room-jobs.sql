-- Inviting back, restyling and checking for a block are jobs, and values that stood for a state are columns.
ALTER TABLE rooms
  -- Null if Herald has not looked at the room.
  ALTER COLUMN style DROP NOT NULL,
  ALTER COLUMN style DROP DEFAULT,
  -- How often the room was put in doubt, so that vetting cannot clear a doubt that came after it began.
  ADD COLUMN doubts integer NOT NULL DEFAULT 0,
  -- After a restore: the user may have left since the backup.
  ADD COLUMN invite_in_doubt boolean NOT NULL DEFAULT false,
  -- Its user had left, and is not invited back while a survey may yet find a room that they are in.
  ADD COLUMN awaits_survey boolean NOT NULL DEFAULT false;

INSERT INTO jobs (queue, key, user_id, payload, run_at)
SELECT 'invite_back', room_id, user_id, NULL::jsonb, check_at FROM rooms WHERE check_at < '9999-01-01 00:00Z'
UNION ALL
SELECT 'restyle', room_id, NULL, NULL, restyle_at FROM rooms WHERE restyle_at IS NOT NULL AND NOT retired
UNION ALL
SELECT 'block_check', room_id, user_id, jsonb_build_object('since', unchecked_since), block_check_at
FROM rooms WHERE block_check_at IS NOT NULL;

UPDATE rooms SET style = nullif(style, ''), invite_in_doubt = (invited_at <= 'epoch') IS TRUE,
  awaits_survey = (check_at >= '9999-01-01 00:00Z') IS TRUE
WHERE style = '' OR invited_at <= 'epoch' OR check_at >= '9999-01-01 00:00Z';

-- Their indexes go with them.
ALTER TABLE rooms DROP COLUMN check_at, DROP COLUMN restyle_at, DROP COLUMN unchecked_since, DROP COLUMN block_check_at;
CREATE INDEX rooms_by_style ON rooms (style) WHERE NOT retired;
CREATE INDEX rooms_awaiting_survey ON rooms (room_id) WHERE awaits_survey;
DELETE FROM settings WHERE name = 'rooms.upkeep_resumes_at';

DROP TRIGGER disown_erased ON rooms;
DROP FUNCTION disown_room;
