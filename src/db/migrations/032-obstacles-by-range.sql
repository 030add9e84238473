-- The same rows as before. Subqueries take the place of joins, which read the whole of `asks` and `rooms` for each
-- range of users that is counted.
CREATE OR REPLACE VIEW account_obstacles AS
SELECT DISTINCT ON (user_id) user_id, reason, since FROM (
  -- It could not be sent.
  SELECT d.user_id, d.obstacle AS reason, d.obstructed_at AS since, 1 AS rank
  FROM deliveries d JOIN notices n ON n.id = d.notice_id
  WHERE d.obstacle IS NOT NULL AND n.kind IN ('consent', 'link_again')
  UNION ALL
  -- It was sent, but before they read it their account changed so that they cannot.
  SELECT a.user_id, CASE WHEN a.locked THEN 'locked' WHEN a.ignores_notices THEN 'ignored' ELSE 'suspended' END,
    (SELECT asked_at FROM asks k WHERE k.user_id = a.user_id AND NOT EXISTS (
       SELECT FROM rooms r WHERE r.user_id = a.user_id AND NOT r.retired
         AND (r.read_up_to >= k.asked_at OR (r.membership = 'join' AND NOT a.locked AND NOT a.ignores_notices))
       OFFSET 0)), 2
  FROM accounts a WHERE a.suspended OR a.locked OR a.ignores_notices
  UNION ALL
  -- It was sent, but they left without reading it, and cannot be invited back.
  SELECT r.user_id, 'invite_refused',
    (SELECT r.invite_refused_at FROM asks k WHERE k.user_id = r.user_id AND (r.read_up_to >= k.asked_at) IS NOT TRUE), 3
  FROM rooms r WHERE r.invite_refused_at IS NOT NULL AND r.membership = 'leave' AND NOT r.retired
) u
WHERE rank = 1 OR since IS NOT NULL
ORDER BY user_id, rank, since;
