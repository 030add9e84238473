CREATE TABLE terms_tokens (
  -- SHA-256 of the token, which is random and so needs no salt.
  hash text COLLATE "C" PRIMARY KEY,
  user_id text COLLATE "C" NOT NULL,
  created_at timestamptz NOT NULL
);
CREATE INDEX terms_tokens_by_user ON terms_tokens (user_id, created_at);

-- Deleted, so that reactivating the account does not bring them back.
CREATE FUNCTION revoke_terms_tokens() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM terms_tokens WHERE user_id = NEW.user_id;
  RETURN NULL;
END $$;
CREATE TRIGGER revoke_terms_tokens AFTER UPDATE OF deactivated ON accounts FOR EACH ROW
  WHEN (NEW.deactivated AND NOT OLD.deactivated) EXECUTE FUNCTION revoke_terms_tokens();

-- Accounts whose m.accepted_terms may lag behind the ledger.
CREATE TABLE accepted_terms_updates (
  user_id text COLLATE "C" PRIMARY KEY,
  due_at timestamptz NOT NULL,
  -- Rises with each new entry, so that a try which began earlier cannot remove the row.
  revision integer NOT NULL DEFAULT 0,
  tries integer NOT NULL DEFAULT 0
);
CREATE INDEX accepted_terms_updates_due ON accepted_terms_updates (due_at);

CREATE FUNCTION queue_accepted_terms() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM settings WHERE name = 'terms.account_data' AND value = 'true') THEN
    RETURN NULL;
  END IF;
  INSERT INTO accepted_terms_updates AS u (user_id, due_at)
  SELECT user_id, max(recorded_at) FROM added
  WHERE imported_by IS NULL AND (
    method NOT IN ('synapse_database', 'synapse_admin_api', 'sql', 'manual')
    -- From a source, only one just given, as at sign-up. The two times are equal when the source gave none.
    OR (happened_at <> recorded_at AND happened_at > recorded_at - interval '1 hour'))
  GROUP BY user_id ORDER BY user_id
  ON CONFLICT (user_id) DO UPDATE SET due_at = excluded.due_at, revision = u.revision + 1, tries = 0;
  RETURN NULL;
END $$;
CREATE TRIGGER queue_accepted_terms AFTER INSERT ON ledger
  REFERENCING NEW TABLE AS added EXECUTE FUNCTION queue_accepted_terms();
