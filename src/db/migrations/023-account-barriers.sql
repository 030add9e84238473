-- What keeps a notice from reaching an account. Each is false where the account source cannot know.
ALTER TABLE accounts
  ADD COLUMN suspended boolean NOT NULL DEFAULT false,
  ADD COLUMN locked boolean NOT NULL DEFAULT false,
  ADD COLUMN ignores_notices boolean NOT NULL DEFAULT false;
CREATE INDEX accounts_with_barrier ON accounts (user_id) WHERE suspended OR locked OR ignores_notices;
