-- A row is added before the action and given its status after, so that a crash hides nothing.
CREATE TABLE audit (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  at timestamptz NOT NULL,
  actor text NOT NULL,
  role text NOT NULL,
  via text NOT NULL,
  action text NOT NULL,
  -- Not named user_id: erasing a person empties this, and keeps the row.
  subject text COLLATE "C",
  details jsonb NOT NULL,
  status integer
);
CREATE INDEX ON audit (subject, id) WHERE subject IS NOT NULL;
CREATE INDEX ON audit (actor, id);

CREATE TRIGGER append_only BEFORE DELETE OR TRUNCATE OR UPDATE OF id, at, actor, role, via, action ON audit
  EXECUTE FUNCTION refuse_change();
CREATE TRIGGER final_unless_erased BEFORE UPDATE ON audit FOR EACH ROW
  WHEN (OLD.status IS NOT NULL AND NOT (
    NEW.subject IS NULL AND is_erased(OLD.subject)
    AND NEW.details = OLD.details AND NEW.status IS NOT DISTINCT FROM OLD.status))
  EXECUTE FUNCTION refuse_change();

CREATE TABLE idempotency_keys (
  -- Of the caller and the key, which may name a person.
  hash text COLLATE "C" PRIMARY KEY,
  fingerprint text NOT NULL,
  holder text NOT NULL,
  leased_until timestamptz NOT NULL,
  expires_at timestamptz NOT NULL,
  status integer,
  answer text
);
CREATE INDEX ON idempotency_keys (expires_at);
