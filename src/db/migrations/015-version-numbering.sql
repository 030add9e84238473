-- A regular expression for the versions that are numbered in the same way as this one, to be matched in any case.
-- Null if its numbers give no order, as with 25.05.2018, 2.0-rc1 or a hash. numberingOf in policies/version.ts is
-- the same rule for code that has no database, and a test keeps the two alike.
CREATE FUNCTION numbering_of(version text) RETURNS text LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  word constant text := substring(lower(version COLLATE "C") FROM '^[a-z _-]*');
  year constant text := '(?:19|20)[0-9]{2}';
  day constant text := '(?:0?[1-9]|[12][0-9]|3[01])';
  -- Such as 25.5.18, 18.04 or 04.18.
  short_date constant text := day || '[.]' || day || '[.][0-9]{2}|[0-9]{2}[.]0[0-9]|0[0-9][.][0-9]{2}';
  numbers text;
  pattern text;
BEGIN
  FOREACH numbers IN ARRAY ARRAY[
    '(?!(?:' || short_date || ')$)[0-9]{1,3}(?:[.][0-9]{1,3})+',
    '[0-9]{1,3}',
    year,
    year || '[-./_][0-9]{1,2}',
    year || '[-./_][0-9]{1,2}[-./_][0-9]{1,2}',
    year || '(?:0[1-9]|1[0-2])[0-3][0-9]'
  ] LOOP
    pattern := '^' || CASE WHEN word IN ('', 'v') THEN 'v?' ELSE word END || numbers || '$';
    IF version ~* pattern THEN RETURN pattern; END IF;
  END LOOP;
  RETURN NULL;
END $$;

-- Whether an agreement to a version meets a requirement, given as the columns of `requirements`.
-- One plain expression, so that PostgreSQL writes it into each query and calls nothing per row.
CREATE FUNCTION meets_requirement(
  version text, version_key text, met_by text[], not_met_by text[], required_key text, numbering text
) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
  SELECT version = ANY (met_by)
    OR (version <> ALL (not_met_by) AND version_key >= required_key AND coalesce(version ~* numbering, false))
$$;

-- As isNewer in policies/version.ts. It reads a table, so it is for few rows, such as withdrawals.
CREATE FUNCTION is_newer(policy text, one text, one_key text, other text, other_key text) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
  SELECT CASE WHEN count(*) = 2 THEN max(position) = max(position) FILTER (WHERE version = one)
              WHEN one ~* numbering_of(other) THEN one_key > other_key COLLATE "C"
              ELSE count(*) FILTER (WHERE version = one AND one <> other) = 1 END
  FROM policy_versions WHERE policy_id = policy AND version IN (one, other) AND published_at IS NOT NULL
$$;

CREATE OR REPLACE VIEW requirements AS
SELECT r.*,
  ARRAY(SELECT version FROM policy_versions v
        WHERE v.policy_id = r.policy_id AND v.published_at IS NOT NULL AND v.position >= r.position) AS met_by,
  ARRAY(SELECT version FROM policy_versions v
        WHERE v.policy_id = r.policy_id AND v.published_at IS NOT NULL AND v.position < r.position) AS not_met_by,
  numbering_of(r.version) AS numbering
FROM (
  SELECT DISTINCT ON (policy_id)
    policy_id, version, version_key, position, name, default_language, asks, sha256, deadline, scheduled_for,
    published_at, published_by
  FROM policy_versions WHERE asks AND published_at IS NOT NULL ORDER BY policy_id, position DESC
) r;

CREATE OR REPLACE VIEW outstanding AS
WITH r AS MATERIALIZED (SELECT * FROM requirements)
SELECT a.user_id, r.policy_id, r.version, r.position, r.name, r.published_at, r.deadline
FROM accounts a CROSS JOIN r
WHERE NOT EXISTS (
  SELECT FROM agreements g
  WHERE g.user_id = a.user_id AND g.policy_id = r.policy_id
    AND meets_requirement(g.version, g.version_key, r.met_by, r.not_met_by, r.version_key, r.numbering)
);

-- Until this migration, any unpublished version with a higher key met a requirement. Its holders must be asked.
WITH r AS MATERIALIZED (
  SELECT r.*, n.id AS notice_id FROM requirements r JOIN notices n USING (policy_id, version)
  WHERE n.kind = 'consent' AND n.standing
), overlooked AS MATERIALIZED (
  SELECT g.user_id, r.notice_id FROM agreements g JOIN r USING (policy_id)
  WHERE g.version <> ALL (r.not_met_by) AND g.version_key >= r.version_key
  GROUP BY g.user_id, r.notice_id
  HAVING NOT bool_or(meets_requirement(g.version, g.version_key, r.met_by, r.not_met_by, r.version_key, r.numbering))
), not_asked AS (
  -- A notice about another policy would pass for having asked them, though its page left this one out.
  DELETE FROM asks k USING overlooked o
  WHERE k.user_id = o.user_id AND k.notice_id <> o.notice_id AND NOT EXISTS (
    SELECT FROM deliveries d
    WHERE (d.user_id, d.notice_id) = (o.user_id, o.notice_id) AND d.reason IS DISTINCT FROM 'accepted before it went out')
)
UPDATE notices SET queue_cursor = '' WHERE id IN (SELECT notice_id FROM overlooked);

-- The relay gave up on those for whom Synapse held such a version.
UPDATE relays SET due_at = now(), waiting_since = now() WHERE due_at IS NULL AND problem IS NOT NULL;
-- If Synapse itself asks for an unpublished version, more agreements may meet it, so all are gone through again.
UPDATE settings SET value = jsonb_set(value, '{cursor}', '""')
WHERE name = 'relay' AND NOT EXISTS (
  SELECT FROM policy_versions
  WHERE policy_id = 'privacy_policy' AND published_at IS NOT NULL
    AND version = nullif(value ->> 'target', '')::jsonb ->> 0);
