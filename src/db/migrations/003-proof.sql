-- An imported entry keeps the method and actor that its file gave, so this says who vouched for them.
ALTER TABLE ledger ADD COLUMN imported_by text;

-- People who were erased, by a salted hash, so that a source that still lists them cannot bring them back.
CREATE TABLE erasures (
  hash text COLLATE "C" PRIMARY KEY,
  erased_at timestamptz NOT NULL,
  erased_by text NOT NULL
);

-- Null until the first erasure makes the salt.
CREATE FUNCTION erasure_hash(id text) RETURNS text LANGUAGE sql STABLE AS $$
  SELECT encode(sha256(convert_to((value #>> '{}') || id, 'UTF8')), 'hex') FROM settings WHERE name = 'erasure_salt'
$$;
CREATE FUNCTION is_erased(id text) RETURNS boolean LANGUAGE sql STABLE AS $$
  SELECT EXISTS (SELECT FROM erasures WHERE hash = (SELECT erasure_hash(id)))
$$;

DROP TRIGGER append_only ON ledger;
CREATE TRIGGER append_only BEFORE UPDATE OR TRUNCATE ON ledger EXECUTE FUNCTION refuse_change();
CREATE TRIGGER keep_unless_erased BEFORE DELETE ON ledger
  FOR EACH ROW WHEN (NOT is_erased(OLD.user_id)) EXECUTE FUNCTION refuse_change();

-- The homeserver may still show a room of theirs that Herald has not seen. It is recorded as nobody's.
CREATE FUNCTION disown_room() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO rooms (room_id, retired) VALUES (NEW.room_id, true) ON CONFLICT DO NOTHING;
  RETURN NULL;
END $$;
CREATE TRIGGER disown_erased BEFORE INSERT ON rooms
  FOR EACH ROW WHEN (NEW.user_id IS NOT NULL AND is_erased(NEW.user_id)) EXECUTE FUNCTION disown_room();
