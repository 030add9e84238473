-- The user picked chosen_language on the account page, so a later agreement in another language leaves it be.
ALTER TABLE accounts ADD COLUMN language_picked boolean NOT NULL DEFAULT false;
