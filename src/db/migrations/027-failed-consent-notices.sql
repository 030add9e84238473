-- A consent notice never fails for good, so those that did are taken up again. Each is tried when Herald starts, and
-- one that may have reached its room is still marked `unsure`, so that Herald looks there first.
UPDATE deliveries SET state = 'held', obstructed_at = coalesce(finished_at, now()), finished_at = NULL, due_at = NULL,
  failures = 0,
  obstacle = CASE
    WHEN reason_code = 'render_failed' THEN 'render_failed'
    WHEN reason_detail ~ 'INVITE_BLOCKED|Invites have been disabled' THEN 'invite_refused'
    WHEN reason_detail LIKE 'the homeserver answered 4%' THEN 'homeserver_refused'
    ELSE 'errors' END
WHERE state = 'failed' AND notice_id IN (SELECT id FROM notices WHERE kind = 'consent');

-- What keeps the consent notice from each account, whether or not it is still behind. One row for each.
-- A link that is sent again counts as a consent notice, since it is that user's only link.
CREATE VIEW account_obstacles AS
SELECT DISTINCT ON (user_id) user_id, reason, since FROM (
  -- It could not be sent.
  SELECT d.user_id, d.obstacle AS reason, d.obstructed_at AS since, 1 AS rank
  FROM deliveries d JOIN notices n ON n.id = d.notice_id
  WHERE d.obstacle IS NOT NULL AND n.kind IN ('consent', 'link_again')
  UNION ALL
  -- It was sent, but before they read it their account changed so that they cannot.
  SELECT a.user_id, CASE WHEN a.locked THEN 'locked' WHEN a.ignores_notices THEN 'ignored' ELSE 'suspended' END,
    k.asked_at, 2
  FROM accounts a JOIN asks k USING (user_id) LEFT JOIN rooms r ON r.user_id = a.user_id AND NOT r.retired
  WHERE (a.suspended OR a.locked OR a.ignores_notices) AND (r.read_up_to >= k.asked_at) IS NOT TRUE
    AND (a.locked OR a.ignores_notices OR r.membership IS DISTINCT FROM 'join')
  UNION ALL
  -- It was sent, but they left without reading it, and cannot be invited back.
  SELECT r.user_id, 'invite_refused', r.invite_refused_at, 3
  FROM rooms r JOIN asks k USING (user_id)
  WHERE r.invite_refused_at IS NOT NULL AND r.membership = 'leave' AND NOT r.retired
    AND (r.read_up_to >= k.asked_at) IS NOT TRUE
) u
ORDER BY user_id, rank, since;

CREATE OR REPLACE VIEW unreachable_accounts AS
SELECT * FROM account_obstacles u WHERE EXISTS (SELECT FROM accounts_behind b WHERE b.user_id = u.user_id OFFSET 0);
