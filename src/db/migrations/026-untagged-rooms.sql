-- The rooms that are to be tagged once Herald has the means.
CREATE INDEX rooms_untagged ON rooms (room_id) WHERE NOT tagged AND NOT retired AND membership IN ('invite', 'join');
