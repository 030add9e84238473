-- False for a room known only from an invite, until its state has shown that nobody else can read it.
ALTER TABLE rooms ADD COLUMN vetted boolean NOT NULL DEFAULT true;

-- Accounts whose agreement to privacy_policy Synapse's own consent feature may lack.
CREATE TABLE relays (
  user_id text COLLATE "C" PRIMARY KEY,
  -- Null while there is nothing to do.
  due_at timestamptz,
  waiting_since timestamptz NOT NULL,
  -- Rises with each new agreement, so that a try which began earlier cannot close the row.
  revision integer NOT NULL DEFAULT 0,
  tries integer NOT NULL DEFAULT 0,
  problem text,
  -- Each version that Herald posted, with the time Synapse gave it: 'infinity' until that is known.
  posted jsonb NOT NULL DEFAULT '{}'
);
CREATE INDEX relays_due ON relays (due_at) WHERE due_at IS NOT NULL;

-- A trigger, so that no way of recording an agreement can forget the relay, and no crash can part the two.
CREATE FUNCTION queue_relays() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO relays AS r (user_id, due_at, waiting_since)
  SELECT user_id, max(recorded_at), max(recorded_at) FROM added
  WHERE policy_id = 'privacy_policy' AND action = 'accept'
    AND method NOT IN ('synapse_database', 'synapse_admin_api')
  GROUP BY user_id ORDER BY user_id
  ON CONFLICT (user_id) DO UPDATE SET
    due_at = excluded.due_at, waiting_since = excluded.waiting_since, revision = r.revision + 1, tries = 0;
  RETURN NULL;
END $$;
CREATE TRIGGER queue_relays AFTER INSERT ON ledger
  REFERENCING NEW TABLE AS added EXECUTE FUNCTION queue_relays();

-- What Herald posted comes back from the account source, where it looks like the user's own act.
CREATE FUNCTION drop_relay_echo() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  IF EXISTS (
    SELECT FROM relays WHERE user_id = NEW.user_id AND posted ? NEW.version
      -- The two times are equal when the source gave none.
      AND (NEW.happened_at <= (posted ->> NEW.version)::timestamptz OR NEW.happened_at = NEW.recorded_at)
  ) THEN
    RETURN NULL;
  END IF;
  RETURN NEW;
END $$;
CREATE TRIGGER drop_relay_echo BEFORE INSERT ON ledger FOR EACH ROW
  WHEN (NEW.policy_id = 'privacy_policy' AND NEW.action = 'accept' AND NEW.actor IS NULL
        AND NEW.method IN ('synapse_database', 'synapse_admin_api', 'sql', 'manual'))
  EXECUTE FUNCTION drop_relay_echo();

-- Synapse keeps no time for its own notices, so Herald notes when it last saw a new one.
CREATE FUNCTION note_synapse_notice() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  IF TG_OP = 'INSERT' THEN
    PERFORM FROM added
    WHERE told_version IS NOT NULL AND created_at > (SELECT min(applied_at) FROM migrations) LIMIT 1;
    IF NOT FOUND THEN RETURN NULL; END IF;
  END IF;
  INSERT INTO settings VALUES ('synapse.told_at', to_jsonb(now()))
  ON CONFLICT (name) DO UPDATE SET value = excluded.value WHERE settings.value <> excluded.value;
  RETURN NULL;
END $$;
CREATE TRIGGER new_account_told AFTER INSERT ON accounts
  REFERENCING NEW TABLE AS added EXECUTE FUNCTION note_synapse_notice();
CREATE TRIGGER known_account_told AFTER UPDATE OF told_version ON accounts FOR EACH ROW
  WHEN (NEW.told_version IS NOT NULL AND NEW.told_version IS DISTINCT FROM OLD.told_version)
  EXECUTE FUNCTION note_synapse_notice();
