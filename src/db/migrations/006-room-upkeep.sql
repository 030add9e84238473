ALTER TABLE rooms
  -- The fingerprint of the style that the room was last seen to have, or '' if it was never looked at.
  ADD COLUMN style text COLLATE "C" NOT NULL DEFAULT '',
  -- When to look at the room whatever its style: after a failure, or a change that was not Herald's.
  ADD COLUMN restyle_at timestamptz,
  -- Since then notices were sent while the user was only invited, which a block would hide from them.
  ADD COLUMN unchecked_since timestamptz,
  ADD COLUMN block_check_at timestamptz,
  ADD COLUMN blocked boolean NOT NULL DEFAULT false;
CREATE INDEX rooms_by_style ON rooms (style) WHERE NOT retired AND restyle_at IS NULL;
CREATE INDEX rooms_to_restyle ON rooms (restyle_at) WHERE NOT retired AND restyle_at IS NOT NULL;
CREATE INDEX rooms_unchecked ON rooms (block_check_at) WHERE block_check_at IS NOT NULL;
