-- The console's overview asks for recent failures every few seconds.
CREATE INDEX deliveries_failed ON deliveries (finished_at) WHERE state = 'failed';
