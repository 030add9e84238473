-- A later deadline never lifts an earlier block.

-- The versions that have been required and that an account has not met. Meeting one also settles those before it.
CREATE VIEW missed_versions AS
SELECT a.user_id, v.policy_id, v.version, v.deadline
FROM accounts a CROSS JOIN policy_versions v
WHERE v.asks AND v.published_at IS NOT NULL AND NOT EXISTS (
  SELECT FROM agreements g JOIN policy_versions later USING (policy_id)
  WHERE g.user_id = a.user_id AND g.policy_id = v.policy_id
    AND later.published_at IS NOT NULL AND later.position >= v.position
    AND (g.version = later.version OR later.asks AND meets_requirement(
      g.version, g.version_key, '{}',
      ARRAY(SELECT version FROM policy_versions WHERE policy_id = v.policy_id AND published_at IS NOT NULL),
      later.version_key, numbering_of(later.version)))
  OFFSET 0
);

-- `deadline` is the account's own: the earliest of the versions that it missed. `no_grace` says that one of them had none.
CREATE OR REPLACE VIEW outstanding AS
WITH r AS MATERIALIZED (SELECT * FROM requirements)
SELECT a.user_id, r.policy_id, r.version, r.position, r.name, r.published_at,
  (SELECT min(m.deadline) FROM missed_versions m
   WHERE m.user_id = a.user_id AND m.policy_id = r.policy_id AND m.deadline IS NOT NULL) AS deadline,
  r.deadline IS NULL OR EXISTS (
    SELECT FROM missed_versions m
    WHERE m.user_id = a.user_id AND m.policy_id = r.policy_id AND m.deadline IS NULL OFFSET 0) AS no_grace
FROM accounts a CROSS JOIN r
WHERE NOT EXISTS (
  SELECT FROM agreements g
  WHERE g.user_id = a.user_id AND g.policy_id = r.policy_id
    AND meets_requirement(g.version, g.version_key, r.met_by, r.not_met_by, r.version_key, r.numbering)
);

CREATE OR REPLACE VIEW accounts_behind AS SELECT o.* FROM askable_accounts JOIN outstanding o USING (user_id);
