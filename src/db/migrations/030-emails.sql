-- One row for each account and version that a consent email is due for. It is apart from `asks`, because a user whom
-- the notice cannot reach is emailed with no consent request.
CREATE TABLE emails (
  user_id text COLLATE "C" NOT NULL,
  policy_id text COLLATE "C" NOT NULL,
  version text COLLATE "C" NOT NULL,
  -- It stays `sending` if the outcome is unknown. `failed`: the address is bad.
  state text NOT NULL CHECK (state IN ('waiting', 'sending', 'sent', 'failed', 'no address')),
  -- What went wrong at the last try.
  reason text,
  tried_at timestamptz,
  -- They are not tried again for this version.
  bad_addresses text[] NOT NULL DEFAULT '{}',
  PRIMARY KEY (user_id, policy_id, version)
);
CREATE INDEX emails_set_back ON emails (user_id) WHERE reason IS NOT NULL;

-- An email named the version of its notice, and whatever else was outstanding.
INSERT INTO emails (user_id, policy_id, version, state)
SELECT k.user_id, r.policy_id, r.version, k.email
FROM asks k JOIN requirements r ON r.published_at <= k.asked_at LEFT JOIN notices n ON n.id = k.notice_id
WHERE k.email IN ('sending', 'sent') AND ((n.policy_id, n.version) = (r.policy_id, r.version) OR EXISTS (
  SELECT FROM outstanding o WHERE (o.user_id, o.policy_id) = (k.user_id, r.policy_id) OFFSET 0));

-- All others fall due again. That includes `failed`, which was also set when the mail server was at fault.
-- From here on, `asks.email` says only whether the request's email has been passed to `emails`.
DELETE FROM jobs WHERE queue = 'email';
UPDATE asks SET email = CASE WHEN email IN ('sending', 'sent') THEN 'queued' ELSE 'unsent' END WHERE email <> 'unsent';
ALTER TABLE asks DROP CONSTRAINT asks_email_check, ADD CONSTRAINT asks_email_check CHECK (email IN ('unsent', 'queued'));
