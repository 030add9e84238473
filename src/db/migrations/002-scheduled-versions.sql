-- Nobody has seen a version that is still scheduled, so cancelling it may remove its documents.
CREATE FUNCTION refuse_unless_scheduled() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  IF EXISTS (SELECT FROM policy_versions v
             WHERE (v.policy_id, v.version) = (OLD.policy_id, OLD.version) AND v.published_at IS NULL) THEN
    RETURN OLD;
  END IF;
  RAISE EXCEPTION '% is append-only', TG_TABLE_NAME;
END $$;
DROP TRIGGER append_only ON documents;
CREATE TRIGGER append_only BEFORE UPDATE OR TRUNCATE ON documents EXECUTE FUNCTION refuse_change();
CREATE TRIGGER keep_published BEFORE DELETE ON documents FOR EACH ROW EXECUTE FUNCTION refuse_unless_scheduled();

-- A scheduled version's position means nothing until it is in force.
CREATE OR REPLACE VIEW requirements AS
SELECT r.*,
  ARRAY(SELECT version FROM policy_versions v
        WHERE v.policy_id = r.policy_id AND v.published_at IS NOT NULL AND v.position >= r.position) AS met_by,
  ARRAY(SELECT version FROM policy_versions v
        WHERE v.policy_id = r.policy_id AND v.published_at IS NOT NULL AND v.position < r.position) AS not_met_by
FROM (
  SELECT DISTINCT ON (policy_id) * FROM policy_versions
  WHERE asks AND published_at IS NOT NULL ORDER BY policy_id, position DESC
) r;
