-- The devices that password sign-ins have left on the homeserver become jobs. See web/signin/providers/password.ts.
INSERT INTO jobs (queue, key, user_id, payload, run_at)
SELECT 'signin_devices', id::text, user_id, jsonb_build_object('sealed_token', sealed_token), due_at FROM signin_devices;

DROP TABLE signin_devices;
