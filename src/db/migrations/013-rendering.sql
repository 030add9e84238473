-- Which rules turn the source into a page: see policies/rendering.ts. The default is for the documents that are
-- already here, and for any that a replica of the previous release publishes during an upgrade.
ALTER TABLE documents ADD COLUMN rendering smallint NOT NULL DEFAULT 1;
