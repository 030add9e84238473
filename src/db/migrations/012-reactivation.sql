-- While an account was deactivated, Herald gave up inviting it back, reminding it and relaying its agreement.
CREATE FUNCTION resume_after_reactivation() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  UPDATE rooms SET check_at = now() WHERE user_id = NEW.user_id AND NOT retired;
  UPDATE asks SET open = true WHERE user_id = NEW.user_id;
  UPDATE relays SET due_at = now(), waiting_since = now(), revision = revision + 1 WHERE user_id = NEW.user_id;
  RETURN NULL;
END $$;
CREATE TRIGGER resume_after_reactivation AFTER UPDATE OF deactivated ON accounts FOR EACH ROW
  WHEN (OLD.deactivated AND NOT NEW.deactivated) EXECUTE FUNCTION resume_after_reactivation();
