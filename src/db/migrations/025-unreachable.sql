-- What keeps a delivery from its user, and since when. Both stay set while it is tried again.
-- core/delivery/obstacles.ts has the codes.
ALTER TABLE deliveries ADD obstacle text, ADD obstructed_at timestamptz;
CREATE INDEX deliveries_obstructed ON deliveries (user_id) WHERE obstacle IS NOT NULL;

-- Since when the homeserver has refused to invite back a user who left.
ALTER TABLE rooms ADD invite_refused_at timestamptz;
CREATE INDEX rooms_invite_refused ON rooms (user_id) WHERE invite_refused_at IS NOT NULL;

-- The accounts that are behind, and that the consent notice cannot reach at present. One row for each.
CREATE VIEW unreachable_accounts AS
SELECT DISTINCT ON (user_id) user_id, reason, since FROM (
  -- It could not be sent.
  SELECT d.user_id, d.obstacle AS reason, d.obstructed_at AS since, 1 AS rank
  FROM deliveries d JOIN notices n ON n.id = d.notice_id
  WHERE d.obstacle IS NOT NULL AND n.kind = 'consent'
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
WHERE EXISTS (SELECT FROM accounts_behind b WHERE b.user_id = u.user_id OFFSET 0)
ORDER BY user_id, rank, since;
